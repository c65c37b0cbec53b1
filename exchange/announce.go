package exchange

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p-kad-dht/amino"
	"github.com/libp2p/go-libp2p/core/protocol"
)

const (
	announceQueue     = 4096    // past this, one pass over the store takes the queue's place
	keysInMemory      = 1 << 18 // about 18 MB; a larger store is read once for each part of the keyspace
	announcePoll      = 100 * time.Millisecond
	firstRetry        = time.Minute
	paceCheckInterval = 10 * time.Minute
)

// announcer tells the DHTs what the node holds, in the background.
type announcer struct {
	tables    []*tableAnnouncer
	busy      atomic.Int64
	announced atomic.Int64
}

// tableAnnouncer serves one DHT, so that a slow or empty one does not hold up the other.
type tableAnnouncer struct {
	*announcer
	network         *Network
	table           *dht.IpfsDHT
	isPublic        bool
	queue           chan cid.Cid
	passDue, failed chan struct{}
}

func startAnnouncer(n *Network) *announcer {
	all := &announcer{}
	if !n.serves() {
		return all
	}
	for name, table := range n.router.tables {
		a := &tableAnnouncer{
			announcer: all, network: n, table: table, isPublic: name == dht.ProtocolDHT,
			queue: make(chan cid.Cid, announceQueue), passDue: make(chan struct{}, 1), failed: make(chan struct{}, 1),
		}
		all.tables = append(all.tables, a)
		signal(a.passDue) // records that others held may have lapsed while the node was down
		n.goTask(a.announceNew)
		n.goTask(a.repeatPasses)
	}
	return all
}

func (all *announcer) add(cids []cid.Cid) {
	for _, a := range all.tables {
		a.enqueue(cids)
	}
}

func (a *tableAnnouncer) enqueue(cids []cid.Cid) {
	for _, c := range cids {
		select {
		case a.queue <- c:
		default:
			signal(a.passDue)
			return
		}
	}
}

// announceNew runs beside the passes, so that new blocks do not wait for old ones.
func (a *tableAnnouncer) announceNew() {
	for {
		select {
		case c := <-a.queue:
			if !a.awaitPeers() {
				return
			}
			keys := []recordKey{keyOf(c)}
			for range len(a.queue) {
				keys = append(keys, keyOf(<-a.queue))
			}
			if a.sweep(keys, new(atomic.Int64)) != nil {
				signal(a.failed)
			}
		case <-a.network.ctx.Done():
			return
		}
	}
}

// repeatPasses makes a pass on schedule, and sooner after a failure.
func (a *tableAnnouncer) repeatPasses() {
	n := a.network
	schedule := time.NewTicker(n.options.Reannounce)
	defer schedule.Stop()
	var retry <-chan time.Time
	for wait := firstRetry; ; {
		select {
		case <-a.failed:
			if retry == nil {
				retry, wait = time.After(wait), min(2*wait, n.options.Reannounce)
			}
			continue
		case <-retry:
		case <-schedule.C:
		case <-a.passDue:
		case <-n.ctx.Done():
			return
		}
		retry = nil
		if err := a.announceStore(); err == nil {
			wait = firstRetry
		} else if n.ctx.Err() == nil {
			// A fleet's peers come and go, which is logged already.
			if signal(a.failed); a.isPublic || errors.Is(err, errListStore) {
				n.options.Logger.Warn("could not announce the whole store; trying again later", "dht", a.protocol(), "error", err)
			}
		}
	}
}

var errListStore = errors.New("could not list the store")

func (a *tableAnnouncer) eachCID(visit func(c cid.Cid)) error {
	ctx := a.network.ctx
	err := a.network.options.Holder.EachCID(ctx, func(c cid.Cid) error {
		visit(c)
		return ctx.Err()
	})
	if err != nil {
		return fmt.Errorf("%w: %w", errListStore, err)
	}
	return nil
}

// announceStore makes one pass: it announces every stored block.
func (a *tableAnnouncer) announceStore() error {
	n := a.network
	// Having no fleet is normal, so wait for one. An unreachable public DHT must start the pace warning.
	if a.isEmpty() || !a.awaitIdle(func() bool { return a.isPublic || n.router.isReady(a.protocol()) }) {
		return nil
	}
	var total int64
	if err := a.eachCID(func(cid.Cid) { total++ }); err != nil {
		return err
	}
	var done atomic.Int64
	ctx, finish := context.WithCancel(n.ctx)
	defer finish()
	n.goTask(func() { a.watchPace(ctx, &done, total) })
	return a.sweepInParts(uint64(total/keysInMemory+1), &done)
}

func (a *tableAnnouncer) isEmpty() bool {
	return a.network.options.Holder.EachCID(a.network.ctx, func(cid.Cid) error { return errors.New("one is enough") }) == nil
}

func (a *tableAnnouncer) sweepInParts(parts uint64, done *atomic.Int64) (failure error) {
	for part := range parts {
		if !a.awaitPeers() {
			break
		}
		var keys []recordKey
		err := a.eachCID(func(c cid.Cid) {
			if key := keyOf(c); min(key.position/(math.MaxUint64/parts), parts-1) == part {
				keys = append(keys, key)
			}
		})
		if err != nil {
			return err
		}
		failure = cmp.Or(failure, a.sweep(keys, done))
	}
	return failure
}

// watchPace warns, once, as soon as a pass looks set to run into the next one.
func (a *tableAnnouncer) watchPace(ctx context.Context, done *atomic.Int64, total int64) {
	options, start := a.network.options, time.Now()
	for {
		select {
		case <-time.After(min(options.Reannounce, paceCheckInterval)):
		case <-ctx.Done():
			return
		}
		soFar := done.Load()
		hours := time.Since(start).Hours() * float64(total) / float64(soFar) // infinite with nothing done
		if soFar < total && hours > options.Reannounce.Hours() {
			options.Logger.Warn("announcing the store cannot finish in time at this pace, so others may not find its tokens",
				"dht", a.protocol(), "announced", soFar, "blocks", total, "elapsed", time.Since(start).Round(time.Second),
				"reannounce", options.Reannounce, "records_will_lapse", hours > amino.DefaultProvideValidity.Hours())
			return
		}
	}
}

func (a *tableAnnouncer) protocol() protocol.ID {
	if a.isPublic {
		return dht.ProtocolDHT
	}
	return fleetProtocol
}

// awaitPeers is awaitIdle until the DHT has a peer to announce to.
func (a *tableAnnouncer) awaitPeers() bool {
	return a.awaitIdle(func() bool { return a.network.router.isReady(a.protocol()) })
}

// awaitIdle waits until no import is running and isReady is true. It reports false if the network closed first.
func (a *tableAnnouncer) awaitIdle(isReady func() bool) bool {
	for a.busy.Load() > 0 || !isReady() {
		if !a.network.sleep(announcePoll) {
			return false
		}
	}
	return a.network.ctx.Err() == nil
}

// Announced counts the records that the node has put in a DHT.
func (n *Network) Announced() int64 { return n.announcer.announced.Load() }
