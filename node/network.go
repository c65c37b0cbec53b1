package node

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node/internal/repofile"
	"github.com/cacaonode/cacaonode/store"
)

// Listen makes the node a peer: it serves its store, stays connected to its configured peers, announces
// what it holds and spreads revocations. Call it before any other method that uses the network.
func (n *Node) Listen(ctx context.Context) error {
	if err := n.joinFleet(ctx); err != nil {
		return err
	}
	_, err := n.startNetwork(true)
	return err
}

// startNetwork returns the running network. Without Listen it is started only to dial out.
func (n *Node) startNetwork(serve bool) (*exchange.Network, error) {
	n.starting.Lock()
	defer n.starting.Unlock()
	switch running := n.network.Load(); {
	case n.closed.Load():
		return nil, errors.New("the node is closed")
	case running != nil && serve:
		return nil, errors.New("the node's network has already started")
	case running != nil:
		return running, nil
	}
	identity, err := n.identity()
	if err != nil {
		return nil, err
	}
	swarmKey, err := os.ReadFile(filepath.Join(n.repo, repofile.SwarmKey))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	settings := n.config.Network
	options := exchange.Options{
		Identity: identity, Holder: n.Blocks(), Ledger: ledger{n}, Logger: n.logger, SwarmKey: swarmKey,
		Peers: settings.Peers, Allow: settings.Allow, Public: settings.Public, Bootstrap: settings.Bootstrap,
		MaxConnections: settings.MaxConnections, Reannounce: settings.Reannounce.Duration, CatchUp: n.catchUpInterval(),
	}
	if serve {
		options.Listen = n.listenAddresses()
	}
	network, err := exchange.Start(options)
	if err != nil {
		return nil, err
	}
	n.network.Store(network)
	n.serving.Store(serve)
	network.Revoked(nil) // the first catch-up may have stored some before the line above
	return network, nil
}

// catchUpInterval is short enough that a healthy node never passes its bound on staleness.
func (n *Node) catchUpInterval() time.Duration {
	const shortest = 10 * time.Millisecond
	timesInBound := time.Duration(3)
	if len(*n.sourceIDs.Load()) > 0 { // each relay on the way adds up to an interval to a source's age
		timesInBound = 10
	}
	if bound := n.StalenessBound(); bound > 0 {
		return min(n.config.Network.CatchUp.Duration, max(bound/timesInBound, shortest))
	}
	return n.config.Network.CatchUp.Duration
}

func (n *Node) listenAddresses() []string {
	if len(n.config.Network.Listen) > 0 {
		return n.config.Network.Listen
	}
	host := "/ip4/127.0.0.1"
	if n.config.Network.Public {
		host = "/ip4/0.0.0.0"
	}
	if _, err := os.Stat(filepath.Join(n.repo, repofile.SwarmKey)); err == nil {
		return []string{host + "/tcp/4196"} // a private network has no QUIC
	}
	return []string{host + "/tcp/4196", host + "/udp/4196/quic-v1"}
}

// Blocks is a read-only view of the store.
func (n *Node) Blocks() exchange.Holder { return holder{n.store} }

// holder counts a DagJWS's payload as held, which the store's own Has does not.
type holder struct{ *store.Store }

func (h holder) Has(ctx context.Context, c cid.Cid) (bool, error) {
	_, err := h.Get(ctx, c)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Identity is a node's peer ID and its addresses, each ending in /p2p/ID.
type Identity struct {
	ID        string   `json:"id"`
	Addresses []string `json:"addresses"`
	// IsReplica is true if its store is in a shared database.
	IsReplica bool `json:"replica,omitempty"`
}

// Identity returns where the node listens or, if it does not, the fixed addresses where it would.
func (n *Node) Identity(context.Context) (Identity, error) {
	n.starting.Lock()
	defer n.starting.Unlock()
	key, err := n.identity()
	if err != nil {
		return Identity{}, err
	}
	id, err := key.ID()
	if n.serving.Load() {
		return Identity{id, n.network.Load().Addresses(), n.store.IsShared()}, err
	}
	addresses := []string{}
	for _, address := range n.listenAddresses() {
		if !strings.Contains(address+"/", "/0/") {
			addresses = append(addresses, address+"/p2p/"+id)
		}
	}
	return Identity{id, addresses, n.store.IsShared()}, err
}

// Peers returns the node's connections.
func (n *Node) Peers(context.Context) ([]Peer, error) {
	if network := n.network.Load(); network != nil {
		return network.Peers(), nil
	}
	return []Peer{}, nil
}

// announcer is the [intake.Network] of a node, which may have no network yet.
type announcer struct {
	network *atomic.Pointer[exchange.Network]
}

func (a announcer) Stored(tokens []cid.Cid) {
	if network := a.network.Load(); network != nil {
		network.Stored(tokens)
	}
}

func (a announcer) Revoked(begunHere []cid.Cid) {
	if network := a.network.Load(); network != nil {
		network.Revoked(begunHere)
	}
}
