// Package exchange moves blocks and revocations between peers: a libp2p host with bitswap and routing.
//
// Start with [Start], then fetch through a [Session]. Nothing here judges a token: what arrives is
// handed to the caller, whose job that is.
package exchange

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/ipfs/boxo/bitswap/network/bsnet"
	"github.com/ipfs/boxo/bitswap/server"
	blocks "github.com/ipfs/go-block-format"
	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
)

// Holder is the blocks that a node serves. It must be safe for concurrent use.
type Holder interface {
	// Has is false, without an error, for a block that is not held.
	Has(ctx context.Context, c cid.Cid) (bool, error)
	Get(ctx context.Context, c cid.Cid) ([]byte, error)
	// EachCID visits what should be announced.
	EachCID(ctx context.Context, visit func(c cid.Cid) error) error
}

// Options describes one node's place in a network.
type Options struct {
	Identity Identity
	Holder   Holder
	Ledger   Ledger
	// Listen are multiaddrs. With none, the node only dials: it announces nothing and is never level.
	Listen []string
	// Peers are multiaddrs ending in /p2p/ID. They are kept connected, and their revocations are stored.
	Peers []string
	// Allow, unless empty, lists the only peer IDs besides Peers that may fetch.
	Allow []string
	// Public joins the public IPFS DHT, through Bootstrap if that is given.
	Public    bool
	Bootstrap []string
	// SwarmKey is the content of a swarm.key file, for a private network.
	SwarmKey       []byte
	MaxConnections int
	// Reannounce is how often the whole store is announced, and CatchUp how often revocations are compared
	// with each peer's.
	Reannounce, CatchUp time.Duration
	Logger              *slog.Logger
}

// Network is a running host. It is safe for concurrent use.
type Network struct {
	options    Options
	host       host.Host
	configured []peer.AddrInfo
	allowed    []peer.ID
	boundary   *boundary
	liveness   *liveness

	server      *server.Server
	fetcher     *fetcher
	router      *router
	announcer   *announcer
	revocations *revocation.Exchange
	failedDials *lru.Cache[peer.ID, time.Time] // until when a node that does not listen will not try a peer again

	ctx       context.Context // ends at Close
	stop      context.CancelFunc
	taskMutex sync.Mutex // orders starting a task against Close
	tasks     sync.WaitGroup
	closers   []func() error
}

// Start brings the node online. A peer that is out of reach is no error.
func Start(options Options) (*Network, error) {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	options.Reannounce, options.CatchUp = cmp.Or(options.Reannounce, 12*time.Hour), cmp.Or(options.CatchUp, 30*time.Second)
	n := &Network{options: options}
	n.liveness = newLiveness(n)
	n.failedDials, _ = lru.New[peer.ID, time.Time](256) // fails only on a size below one
	n.ctx, n.stop = context.WithCancel(context.Background())
	// Every protocol is up before the first connection, or an early peer would never be asked.
	for _, step := range []func() error{n.parsePeers, n.startHost, n.startBitswap, n.startRouting, n.startRevocations, n.listen} {
		if err := step(); err != nil {
			return nil, errors.Join(err, n.Close())
		}
	}
	if n.serves() {
		n.keepConnected()
	}
	return n, nil
}

func (n *Network) serves() bool { return len(n.options.Listen) > 0 }

func (n *Network) parsePeers() (err error) {
	if n.configured, err = parsePeers(n.options.Peers); err != nil {
		return err
	}
	for _, text := range n.options.Allow {
		id, err := peer.Decode(text)
		if err != nil {
			return fmt.Errorf("%q among the peers that may fetch is not a peer ID: %w", text, err)
		}
		n.allowed = append(n.allowed, id)
	}
	return nil
}

func (n *Network) isConfigured(id peer.ID) bool {
	return slices.ContainsFunc(n.configured, func(p peer.AddrInfo) bool { return p.ID == id })
}

func (n *Network) mayFetch(id peer.ID) bool {
	return len(n.allowed) == 0 || slices.Contains(n.allowed, id) || n.isConfigured(id)
}

func (n *Network) startBitswap() error {
	layer := bsnet.NewFromIpfsHost(n.host)
	const workers = 8 // boxo's default of 128 suits a disk that is slow to seek
	sendable := Blockstore(newSendableBlocks(n.options.Holder, n.options.Logger))
	n.server = server.New(n.ctx, layer, sendable, server.EngineBlockstoreWorkerCount(workers),
		server.WithPeerBlockRequestFilter(func(id peer.ID, _ cid.Cid) bool { return n.mayFetch(id) }))
	n.fetcher = newFetcher(n, layer)
	layer.Start(n.server, n.fetcher)
	n.onClose(func() error {
		layer.Stop()
		n.server.Close()
		return nil
	})
	return nil
}

// Stored tells waiting peers and the DHT about new blocks. It does not wait for either.
func (n *Network) Stored(cids []cid.Cid) {
	n.announcer.add(cids)
	n.revocations.Stored(cids)
	// The server needs the bytes, so read only what some peer is waiting for.
	wanted := cid.NewSet()
	for _, id := range n.host.Network().Peers() {
		for _, c := range n.server.WantlistForPeer(id) {
			wanted.Add(c)
		}
	}
	for _, c := range cids {
		if !wanted.Has(c) {
			continue
		}
		if data, err := n.options.Holder.Get(n.ctx, c); err == nil {
			block, _ := blocks.NewBlockWithCid(data, c) // fails only in go-block-format's debug mode
			_ = n.server.NotifyNewBlocks(n.ctx, block)  // never fails
		}
	}
}

// Busy holds announcements back until the returned function is called, so that they do not slow an import.
func (n *Network) Busy() (done func()) {
	n.announcer.busy.Add(1)
	return func() { n.announcer.busy.Add(-1) }
}

// goTask runs a task that Close waits for. It reports false if the network is closing.
func (n *Network) goTask(task func()) bool {
	n.taskMutex.Lock()
	defer n.taskMutex.Unlock()
	if n.ctx.Err() != nil {
		return false
	}
	n.tasks.Go(task)
	return true
}

// sleep reports false if the network closed first.
func (n *Network) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-n.ctx.Done():
		return false
	}
}

func (n *Network) onClose(closer func() error) { n.closers = append(n.closers, closer) }

// Close ends every connection and task.
func (n *Network) Close() error {
	n.taskMutex.Lock()
	n.stop()
	n.taskMutex.Unlock()
	var errs []error
	for _, closer := range slices.Backward(n.closers) {
		errs = append(errs, closer())
	}
	if n.tasks.Wait(); n.revocations != nil {
		n.revocations.RecordPending()
	}
	return errors.Join(errs...)
}

// signal wakes a task that reads a channel of capacity one. Signals that it has not seen yet merge.
func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
