package exchange

// A peer that moves to another address leaves a connection behind that nobody closes. libp2p goes on opening
// streams on it, and dials no other, until a keep-alive fails half a minute later.
//
// Silence alone does not show a move: a frozen peer must stay connected, so that it counts as not answering and
// not as out of reach. A connection is therefore closed only if it is silent while the same peer answers on another.

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"
)

const (
	// moveCheckPause is the time between two looks at a configured peer's connections.
	moveCheckPause = time.Second
	// answerGrace is how much later than a peer's quickest connection another may answer.
	answerGrace = 2 * time.Second
)

// watchNewConnections finds the moves of peers that dial this node from their new address. That includes
// strangers, which may have configured this node and wait for its blocks and notices.
func (n *Network) watchNewConnections() {
	n.host.Network().Notify(&network.NotifyBundle{ConnectedF: func(links network.Network, c network.Conn) {
		if connections := links.ConnsToPeer(c.RemotePeer()); len(connections) > 1 {
			n.goTask(func() { n.closeDeadConnections(connections, false) })
		}
	}})
}

// watchForMove finds the moves after which nobody dials this node: a configured name leads elsewhere, the peer is
// left with another of its configured addresses, or this node's own address has changed.
func (n *Network) watchForMove(info peer.AddrInfo) {
	for n.sleep(moveCheckPause) {
		connections := n.host.Network().ConnsToPeer(info.ID)
		if len(connections) > 1 {
			n.closeDeadConnections(connections, false)
		}
		if !n.isConnected(info.ID) || n.liveness.wasHeardWithin(info.ID, moveCheckPause) {
			continue
		}
		if n.liveness.checkSilent(info.ID) && n.answersNewDial(info) {
			n.closeDeadConnections(connections, true) // and redial takes over
		}
	}
}

// answersNewDial reports whether a peer completes a handshake at one of its configured addresses.
func (n *Network) answersNewDial(info peer.AddrInfo) bool {
	ctx, cancel := context.WithTimeout(n.ctx, silenceLimit)
	defer cancel()
	return n.dialAsStranger(ctx, info, func(network.Conn) error { return nil }) == nil
}

// closeDeadConnections pings each of one peer's connections, and closes those that have not answered by answerGrace
// after the first sign that the peer runs. That sign is an answer, unless the caller has already had one.
func (n *Network) closeDeadConnections(connections []network.Conn, isPeerRunning bool) {
	ctx, cancel := context.WithCancelCause(n.ctx)
	defer cancel(nil)
	startGrace := sync.OnceFunc(func() { time.AfterFunc(answerGrace, func() { cancel(errLeftBehind) }) })
	if isPeerRunning {
		startGrace()
	}
	pinging, stop := context.WithTimeout(ctx, dialTimeout)
	defer stop()
	var pings sync.WaitGroup
	for _, connection := range connections {
		pings.Go(func() {
			err := roundTrip(pinging, connection)
			switch {
			case err == nil || errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}):
				startGrace()
			case errors.Is(context.Cause(pinging), errLeftBehind):
				n.closeLeftBehind(connection)
			}
		})
	}
	pings.Wait()
}

var errLeftBehind = errors.New("the peer answers, but not on this connection")

func (n *Network) closeLeftBehind(connection network.Conn) {
	if connection.IsClosed() {
		return
	}
	level := slog.LevelDebug
	if n.isConfigured(connection.RemotePeer()) {
		level = slog.LevelInfo
	}
	n.options.Logger.Log(n.ctx, level, "closing a dead connection to a peer that answers on another",
		"peer", connection.RemotePeer(), "address", connection.RemoteMultiaddr().String())
	_ = connection.Close() // it leaves the swarm even if its other end cannot be told
}
