package exchange

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
	"github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	"github.com/multiformats/go-multistream"
)

const firstProbePause, longestProbePause = 250 * time.Millisecond, time.Minute

// watchForTwins looks for another node with this one's identity, as from a copied repo, which libp2p would
// never connect to. A peer entry with the node's own ID may also be harmless, since a fleet can share one list.
func (n *Network) watchForTwins() {
	if !n.serves() {
		return
	}
	bound, _ := n.host.Network().InterfaceListenAddresses() // without them, every entry is probed
	for _, info := range n.configured {
		for _, address := range info.Addrs {
			if info.ID == n.host.ID() && !multiaddr.Contains(bound, address) {
				n.goTask(func() { n.watchForTwin(address) })
			}
		}
	}
}

// watchForTwin goes on after finding the node itself, since a name or a proxy may lead elsewhere later.
func (n *Network) watchForTwin(address multiaddr.Multiaddr) {
	for pause := firstProbePause; !slices.ContainsFunc(n.resolveOwn(address), n.leadsToTwin); pause = min(2*pause, longestProbePause) {
		if !n.sleep(pause) {
			return
		}
	}
	n.options.Logger.Warn("another node has this node's identity, so the two cannot connect and their peers take them for one; "+
		"delete identity.key in the copied repo, restart it, and list its new address", "address", address.String(), "peer", n.host.ID())
}

// resolveOwn returns each address behind a name, since one of them may be this node and another its twin.
func (n *Network) resolveOwn(address multiaddr.Multiaddr) []multiaddr.Multiaddr {
	const depth, most = 4, 16
	ctx, cancel := context.WithTimeout(n.ctx, dialTimeout)
	defer cancel()
	resolved, _ := swarm.ResolverFromMaDNS{Resolver: madns.DefaultResolver}.ResolveDNSAddr(ctx, n.host.ID(), address, depth, most) // tried again later
	return resolved
}

func (n *Network) leadsToTwin(address multiaddr.Multiaddr) bool {
	isTwin, err := n.probe(address)
	if err != nil && n.ctx.Err() == nil {
		n.options.Logger.Debug("could not probe an address that is listed with this node's identity", "address", address.String(), "error", err)
	}
	return isTwin
}

// probe asks an address for this node's identity. Whoever answers has this node's key, and is a twin unless the
// connection arrived here.
func (n *Network) probe(address multiaddr.Multiaddr) (isTwin bool, err error) {
	ctx, cancel := context.WithTimeout(n.ctx, dialTimeout)
	defer cancel()
	self := peer.AddrInfo{ID: n.host.ID(), Addrs: []multiaddr.Multiaddr{address}}
	err = n.dialAsStranger(ctx, self, func(connection network.Conn) error {
		// Between two answers, the other end has certainly registered the connection.
		if err := roundTrip(ctx, connection); err != nil || n.isConnected(connection.LocalPeer()) {
			return err
		}
		err := roundTrip(ctx, connection)
		isTwin = err == nil
		return err
	})
	return isTwin, err
}

// dialAsStranger makes a connection that lasts for one call of use. It dials under a throwaway identity, since the
// node's own swarm dials neither itself nor a peer that it takes for connected.
func (n *Network) dialAsStranger(ctx context.Context, info peer.AddrInfo, use func(network.Conn) error) error {
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return err
	}
	probeID, idErr := peer.IDFromPrivateKey(key)
	peers, err := pstoremem.NewPeerstore()
	if err := errors.Join(idErr, err); err != nil {
		return err
	}
	defer peers.Close() //nolint:errcheck // It is only memory.
	links, err := swarm.NewSwarm(probeID, peers, eventbus.NewBus())
	if err != nil {
		return err
	}
	closeLinks, err := n.addTransports(links, key, &network.NullResourceManager{})
	defer closeLinks() //nolint:errcheck // The answer is in by then.
	if err != nil {
		return err
	}
	links.SetStreamHandler(func(stream network.Stream) { _ = stream.Reset() })
	peers.AddAddrs(info.ID, info.Addrs, peerstore.TempAddrTTL)
	connection, err := links.DialPeer(ctx, info.ID)
	if err != nil {
		return err
	}
	return use(connection)
}

func roundTrip(ctx context.Context, connection network.Conn) error {
	stream, err := connection.NewStream(ctx)
	if err != nil {
		return err
	}
	defer stream.Close() //nolint:errcheck // Nothing is sent on it.
	defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
	return multistream.SelectProtoOrFail(protocol.ID(ping.ID), stream)
}
