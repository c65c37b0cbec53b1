package exchange

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"

	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
)

const (
	dialTimeout                = 10 * time.Second
	firstRedial, longestRedial = 100 * time.Millisecond, 2 * time.Second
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

// PeerIDs returns the distinct IDs in addresses that [CheckPeers] passes.
func PeerIDs(addresses []string) (ids []string) {
	peers, _ := parsePeers(addresses)
	for _, info := range peers {
		ids = append(ids, info.ID.String())
	}
	return ids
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
	return n.liveness.connect(ctx, info)
}

func (n *Network) dialUnlessSilent(ctx context.Context, info peer.AddrInfo) error {
	ctx, stop := n.liveness.untilSilent(ctx, info.ID)
	defer stop()
	return n.dial(ctx, info)
}

// keepConnected redials each configured peer whenever its connection drops. It waits a moment for the
// first exchanges, so that a node that says it has started is usually level.
func (n *Network) keepConnected() {
	starting, cancel := context.WithTimeout(n.ctx, time.Second)
	defer cancel()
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
		n.goTask(func() { n.redial(info, dropped) })
		n.goTask(func() { n.watchForMove(info) })
	}
	n.revocations.AwaitReady(starting)
}

func (n *Network) redial(info peer.AddrInfo, dropped <-chan struct{}) {
	for wait := firstRedial; ; {
		// While a dial hangs at a peer's old address, the peer may connect from its new one. It is then within reach.
		if err := n.dial(n.ctx, info); err == nil || n.ctx.Err() == nil && n.isConnected(info.ID) {
			n.options.Logger.Info("connected to a configured peer", "peer", info.ID)
			wait = firstRedial
			select {
			case <-dropped:
			case <-n.ctx.Done():
			}
		} else {
			n.revocations.Unreachable(info.ID)
			if wait == firstRedial && n.ctx.Err() == nil {
				n.options.Logger.Warn("a configured peer is out of reach; trying again until it is back", "peer", info.ID, "error", err)
			}
			wait = min(2*wait, longestRedial)
		}
		if !n.sleep(wait) {
			return
		}
	}
}

var errUnreachable = errors.New("it is out of reach")

// connectToAsk connects a peer that is to be asked. The error is errUnreachable if the dial failed, and another if
// the caller could not wait to find out. A daemon dials only a peer that it needs: it is redialling anyway.
func (s *Session) connectToAsk(ctx context.Context, info peer.AddrInfo, isNeeded bool) error {
	const commandDialTimeout, backOffFactor = 5 * time.Second, 10
	n, started := s.network, time.Now()
	wait := commandDialTimeout
	if n.serves() {
		// Giving up on a silent peer ends ctx, so it counts as not answering and never as out of reach.
		var stop context.CancelFunc
		ctx, stop = n.liveness.untilSilent(ctx, info.ID)
		defer stop()
		wait = s.answerTimeout
	}
	if until, _ := n.failedDials.Get(info.ID); !n.isConnected(info.ID) && (!isNeeded || started.Before(until)) {
		return errUnreachable
	}
	dialling, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	err := n.dial(dialling, info) // of a connected peer, this only waits for identify
	switch {
	case err == nil && n.revocations.DialectOf(info.ID) == revocation.Command:
		return errUnreachable
	case err == nil || ctx.Err() != nil || n.isConnected(info.ID) || n.serves() && dialling.Err() != nil:
		return err
	case !n.serves(): // or every tip of a large input would wait for the same peer
		n.warnUnreachable(info.ID, err)
		n.failedDials.Add(info.ID, time.Now().Add(backOffFactor*time.Since(started)))
	case n.isConfigured(info.ID):
		n.revocations.Unreachable(info.ID)
	}
	return errUnreachable
}

// warnUnreachable warns once of each peer.
func (n *Network) warnUnreachable(id peer.ID, cause error) {
	if known, _ := n.failedDials.ContainsOrAdd(id, time.Time{}); !known {
		n.options.Logger.Warn("a peer is out of reach", "peer", id, "error", cause)
	}
}
