package exchange

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
)

const (
	dialTimeout               = 10 * time.Second
	firstRedial, latestRedial = 100 * time.Millisecond, 2 * time.Second
)

// Peer is one connection.
type Peer struct {
	ID         string `json:"id"`
	Address    string `json:"address"`
	Direction  string `json:"direction"` // "inbound" or "outbound"
	Configured bool   `json:"configured"`
}

// CheckPeers returns an error unless every address is a multiaddr that ends in /p2p/ID.
func CheckPeers(addresses []string) error {
	_, err := parsePeers(addresses)
	return err
}

func parsePeers(addresses []string) ([]peer.AddrInfo, error) {
	var peers []peer.AddrInfo
	for _, text := range addresses {
		info, err := peer.AddrInfoFromString(text)
		if err != nil {
			return nil, fmt.Errorf("the peer %q is not a multiaddr that ends in /p2p/ID, as `cacaonode id` prints: %w", text, err)
		}
		if at := slices.IndexFunc(peers, func(p peer.AddrInfo) bool { return p.ID == info.ID }); at >= 0 {
			peers[at].Addrs = append(peers[at].Addrs, info.Addrs...)
		} else {
			peers = append(peers, *info)
		}
	}
	return peers, nil
}

// Peers returns one connection for each connected peer.
func (n *Network) Peers() []Peer {
	peers := []Peer{}
	for _, c := range n.host.Network().Conns() {
		id := c.RemotePeer()
		peers = append(peers, Peer{id.String(), c.RemoteMultiaddr().String(), strings.ToLower(c.Stat().Direction.String()), n.isConfigured(id)})
	}
	slices.SortFunc(peers, func(a, b Peer) int { return strings.Compare(a.ID, b.ID) })
	return slices.CompactFunc(peers, func(a, b Peer) bool { return a.ID == b.ID })
}

func (n *Network) isConnected(id peer.ID) bool {
	return n.host.Network().Connectedness(id) == network.Connected
}

// dial skips libp2p's back-off, which would keep a restarted peer out of reach for minutes.
func (n *Network) dial(ctx context.Context, info peer.AddrInfo) error {
	ctx, cancel := context.WithTimeout(network.WithForceDirectDial(ctx, "wanted now"), dialTimeout)
	defer cancel()
	return n.host.Connect(ctx, info)
}

// keepConnected redials each configured peer whenever its connection drops. It waits a moment for the
// first attempts, so that a node that says it is ready is usually connected.
func (n *Network) keepConnected() {
	moment, cancel := context.WithTimeout(n.ctx, time.Second)
	defer cancel()
	var firstAttempts []chan struct{}
	for _, info := range n.configured {
		if info.ID == n.host.ID() { // a fleet can share one list
			continue
		}
		n.host.Peerstore().AddAddrs(info.ID, info.Addrs, peerstore.PermanentAddrTTL)
		n.host.ConnManager().Protect(info.ID, "configured")
		dropped := make(chan struct{}, 1)
		n.host.Network().Notify(&network.NotifyBundle{DisconnectedF: func(_ network.Network, c network.Conn) {
			if c.RemotePeer() == info.ID {
				signal(dropped)
			}
		}})
		tried := make(chan struct{}, 1)
		firstAttempts = append(firstAttempts, tried)
		n.goTask(func() { n.redial(info, dropped, tried) })
	}
	for _, tried := range firstAttempts {
		select {
		case <-tried:
		case <-moment.Done():
		}
	}
}

func (n *Network) redial(info peer.AddrInfo, dropped <-chan struct{}, tried chan<- struct{}) {
	for wait := firstRedial; ; {
		err := n.dial(n.ctx, info)
		if signal(tried); err == nil {
			n.options.Logger.Info("connected to a configured peer", "peer", info.ID)
			wait = firstRedial
			select {
			case <-dropped:
			case <-n.ctx.Done():
			}
		} else {
			if wait == firstRedial && n.ctx.Err() == nil {
				n.options.Logger.Warn("a configured peer is out of reach; trying again until it is back", "peer", info.ID, "error", err)
			}
			wait = min(2*wait, latestRedial)
		}
		if !n.sleep(wait) {
			return
		}
	}
}
