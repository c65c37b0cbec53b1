package exchange

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/pnet"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	libp2pquic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/quic-go/quic-go"
)

// addTransports adds TCP and, unless the network is private, QUIC. Even with an error, it returns what
// closes the swarm and its sockets.
func (n *Network) addTransports(links *swarm.Swarm, key crypto.PrivKey, resources network.ResourceManager) (closeAll func() error, err error) {
	if n.options.SwarmKey != nil {
		return links.Close, n.addPrivateTCP(links, key, resources)
	}
	sockets, err := newQUICSockets(key, resources)
	if err != nil {
		return links.Close, err
	}
	closeAll = func() error { return errors.Join(links.Close(), sockets.Close()) }
	transport, err := libp2pquic.NewTransport(key, sockets, nil, nil, resources)
	if err != nil {
		return closeAll, err
	}
	return closeAll, errors.Join(addTCP(links, key, nil, resources), links.AddTransport(transport))
}

func (n *Network) addPrivateTCP(links *swarm.Swarm, key crypto.PrivKey, resources network.ResourceManager) error {
	if n.options.Public {
		return errors.New("a node with a swarm.key cannot join the public network; remove one or the other")
	}
	secret, err := pnet.DecodeV1PSK(bytes.NewReader(bytes.TrimPrefix(n.options.SwarmKey, []byte("\ufeff"))))
	if err != nil {
		return fmt.Errorf("swarm.key is not a private network's key: %w", err)
	}
	return addTCP(links, key, secret, resources)
}

func addTCP(links *swarm.Swarm, key crypto.PrivKey, secret pnet.PSK, resources network.ResourceManager) error {
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: yamux.DefaultTransport}}
	overTLS, tlsErr := libp2ptls.New(libp2ptls.ID, key, muxers)
	overNoise, noiseErr := noise.New(noise.ID, key, muxers)
	if err := errors.Join(tlsErr, noiseErr); err != nil {
		return err
	}
	upgrade, err := upgrader.New([]sec.SecureTransport{overTLS, overNoise}, muxers, secret, resources, nil)
	if err != nil {
		return err
	}
	// With port reuse, a second node on the same port would silently take half the connections.
	transport, err := tcp.NewTCPTransport(upgrade, resources, nil, tcp.DisableReuseport())
	if err != nil {
		return err
	}
	return links.AddTransport(transport)
}

func newQUICSockets(key crypto.PrivKey, resources network.ResourceManager) (*quicreuse.ConnManager, error) {
	identity, err := crypto.MarshalPrivateKey(key)
	if err != nil {
		return nil, err
	}
	// A reset key that outlasts a restart tells peers at once that their old connections are dead.
	resetKey := quic.StatelessResetKey(sha256.Sum256(slices.Concat([]byte("cacaonode quic reset key"), identity)))
	var tokenKey quic.TokenGeneratorKey
	rand.Read(tokenKey[:])
	// A handshake counts against the limits from its first packet.
	admit := func(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
		address, _ := quicreuse.ToQuicMultiaddr(client.RemoteAddr, quic.Version1) // nil is counted without an address
		scope, err := resources.OpenConnection(network.DirInbound, false, address)
		if err != nil {
			return ctx, err
		}
		context.AfterFunc(ctx, scope.Done)
		return network.WithConnManagementScope(ctx, scope), nil
	}
	return quicreuse.NewConnManager(resetKey, tokenKey, quicreuse.ConnContext(admit), quicreuse.VerifySourceAddress(resources.VerifySourceAddress))
}
