package exchange

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/pnet"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"
)

func (n *Network) startHost() error {
	key, err := n.options.Identity.key()
	if err != nil {
		return err
	}
	transports, err := n.transports()
	if err != nil {
		return err
	}
	most := cmp.Or(n.options.MaxConnections, 256)
	connections, err := connmgr.NewConnManager(most*3/4, most)
	if err != nil {
		return err
	}
	limits := rcmgr.DefaultLimits
	libp2p.SetDefaultServiceLimits(&limits)
	// The connection manager trims down to its mark; the resource manager is the wall behind it.
	wall := rcmgr.PartialLimitConfig{System: rcmgr.ResourceLimits{ConnsInbound: rcmgr.LimitVal(2 * most), Conns: rcmgr.LimitVal(4 * most)}}
	resources, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(wall.Build(limits.AutoScale())), rcmgr.WithMetricsDisabled())
	if err != nil {
		return errors.Join(err, connections.Close())
	}
	n.host, err = libp2p.New(libp2p.Identity(key), transports, libp2p.NoListenAddrs, libp2p.DisableRelay(), libp2p.DisableMetrics(),
		libp2p.ConnectionManager(connections), libp2p.ResourceManager(resources), libp2p.UserAgent("cacaonode"))
	if err == nil {
		n.onClose(n.host.Close)
	}
	return err
}

func (n *Network) transports() (libp2p.Option, error) {
	// With port reuse, a second node on the same port would silently take half the connections.
	overTCP := libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport())
	if n.options.SwarmKey == nil {
		return libp2p.ChainOptions(overTCP, libp2p.Transport(quic.NewTransport)), nil
	}
	if n.options.Public {
		return nil, errors.New("a node with a swarm.key cannot join the public network; remove one or the other")
	}
	secret, err := pnet.DecodeV1PSK(bytes.NewReader(bytes.TrimPrefix(n.options.SwarmKey, []byte("\ufeff"))))
	if err != nil {
		return nil, fmt.Errorf("swarm.key is not a private network's key: %w", err)
	}
	return libp2p.ChainOptions(overTCP, libp2p.PrivateNetwork(secret)), nil
}

// listen takes one address at a time, since libp2p is content if any of several works.
func (n *Network) listen() error {
	for _, text := range n.options.Listen {
		address, err := multiaddr.NewMultiaddr(text)
		if err != nil {
			return fmt.Errorf("the listen address %q is not a multiaddr such as /ip4/127.0.0.1/tcp/4196: %w", text, err)
		}
		if n.options.SwarmKey != nil && strings.Contains(text, "/quic") {
			return fmt.Errorf("cannot listen on %s: libp2p's private networks run over TCP only", text)
		}
		if err := n.host.Network().Listen(address); err != nil {
			return fmt.Errorf("cannot listen on %s: %w; choose another address with --listen", text, err)
		}
	}
	return nil
}

// Addresses returns where the node listens, each ending in /p2p/ID.
func (n *Network) Addresses() []string {
	bound, _ := n.host.Network().InterfaceListenAddresses() // fails only if the interfaces cannot be listed
	addresses := []string{}
	for _, address := range bound {
		addresses = append(addresses, address.String()+"/p2p/"+n.host.ID().String())
	}
	// TCP first: every peer can dial it.
	slices.SortFunc(addresses, func(a, b string) int {
		return cmp.Or(cmp.Compare(strings.Count(a, "/udp/"), strings.Count(b, "/udp/")), strings.Compare(a, b))
	})
	return addresses
}
