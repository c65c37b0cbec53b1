package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	basichost "github.com/libp2p/go-libp2p/p2p/host/basic"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/observedaddrs"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/multiformats/go-multiaddr"

	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
)

// startHost assembles the host from its parts. libp2p.New would link WebRTC and a dependency injector,
// whose start-up every command would pay for, online or not.
func (n *Network) startHost() error {
	key, err := n.options.Identity.key()
	if err != nil {
		return err
	}
	id, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return err
	}
	peers, err := pstoremem.NewPeerstore()
	if err != nil {
		return err
	}
	n.onClose(peers.Close)
	if err := errors.Join(peers.AddPrivKey(id, key), peers.AddPubKey(id, key.GetPublic())); err != nil {
		return err
	}
	connections, resources, err := n.startManagers()
	if err != nil {
		return err
	}
	bus := eventbus.NewBus()
	options := []swarm.Option{swarm.WithResourceManager(resources), swarm.WithMetrics(n.liveness)}
	if n.options.Public {
		bootstrap, err := parsePeers(n.options.Bootstrap)
		if err != nil {
			return err
		}
		n.boundary = newBoundary(id, n.configured, bootstrap)
		options = append(options, swarm.WithConnectionGater(n.boundary), swarm.WithMultiaddrResolver(n.boundary))
	}
	links, err := swarm.NewSwarm(id, peers, bus, options...)
	if err != nil {
		return err
	}
	closeLinks, err := n.addTransports(links, key, resources)
	if n.onClose(closeLinks); err != nil {
		return err
	}
	observed, err := observedaddrs.NewManager(bus, links)
	if err != nil {
		return err
	}
	observed.Start(links)
	n.onClose(observed.Close)
	host, err := basichost.NewHost(links, &basichost.HostOpts{
		EventBus: bus, ConnManager: connections, ObservedAddrsManager: observed, EnablePing: true, UserAgent: revocation.Agent,
		DisableSignedPeerRecord: n.options.Public, // it would list every address
	})
	if err != nil {
		return err
	}
	host.Start()
	n.host = host
	n.onClose(host.Close)
	n.watchNewConnections()
	if n.options.Public {
		return n.startIdentify()
	}
	return nil
}

// startManagers bounds connections twice: the connection manager trims down to its mark, and the
// resource manager refuses what passes the hard limits. Streams and memory scale with the machine.
func (n *Network) startManagers() (*connmgr.BasicConnMgr, network.ResourceManager, error) {
	most := cmp.Or(n.options.MaxConnections, 256)
	connections, err := connmgr.NewConnManager(most*3/4, most)
	if err != nil {
		return nil, nil, err
	}
	n.onClose(connections.Close)
	hardLimits := rcmgr.PartialLimitConfig{
		System: rcmgr.ResourceLimits{ConnsInbound: rcmgr.LimitVal(2 * most), Conns: rcmgr.LimitVal(4 * most)},
		// Room for more handshakes than one address may have, however small the machine.
		Transient: rcmgr.ResourceLimits{ConnsInbound: rcmgr.LimitVal(max(most, 64)), Conns: rcmgr.LimitVal(2 * max(most, 64))},
		// Each of these streams may hold a large message.
		ProtocolPeer: map[protocol.ID]rcmgr.ResourceLimits{
			revocation.LogProtocol: {StreamsInbound: revocation.LogStreams}, revocation.DigestProtocol: {StreamsInbound: revocation.DigestStreams},
		},
	}
	if n.options.Public {
		// libp2p's pushes would tell strangers every address, and it has no switch for them.
		hardLimits.Protocol = map[protocol.ID]rcmgr.ResourceLimits{identify.IDPush: {StreamsOutbound: rcmgr.BlockAllLimit}}
	}
	resources, err := newAddressLimiter(hardLimits.Build(rcmgr.DefaultLimits.AutoScale()), most, n.isListed)
	if err != nil {
		return nil, nil, err
	}
	n.onClose(resources.Close)
	return connections, resources, nil
}

// isListed reports whether the operator named a peer, as configured or as allowed.
func (n *Network) isListed(id peer.ID) bool {
	return n.isConfigured(id) || slices.Contains(n.allowed, id)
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
	n.watchForTwins()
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
