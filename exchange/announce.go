package exchange

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ipfs/go-cid"
)

const (
	announceQueue   = 4096 // past this, one pass over the store takes the queue's place
	announceWorkers = 4
	announceTimeout = time.Minute
	announcePoll    = 100 * time.Millisecond
)

// announcer tells the DHT what the node holds, in the background.
type announcer struct {
	network   *Network
	queue     chan cid.Cid
	sweep     chan struct{}
	busy      atomic.Int64
	announced atomic.Int64
}

func startAnnouncer(n *Network) *announcer {
	a := &announcer{network: n, sweep: make(chan struct{}, 1)}
	if n.serves() {
		a.queue = make(chan cid.Cid, announceQueue)
		signal(a.sweep) // records that others held may have lapsed while the node was down
		n.goTask(a.run)
	}
	return a
}

func (a *announcer) add(cids []cid.Cid) {
	for _, c := range cids {
		select {
		case a.queue <- c:
		default:
			signal(a.sweep)
			return
		}
	}
}

func (a *announcer) run() {
	n, jobs := a.network, make(chan cid.Cid)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer close(jobs)
	for range announceWorkers {
		workers.Go(func() {
			for c := range jobs {
				a.announce(c)
			}
		})
	}
	again := time.NewTicker(n.options.Reannounce)
	defer again.Stop()
	for {
		select {
		case c := <-a.queue:
			jobs <- c
		case <-again.C:
			signal(a.sweep)
		case <-a.sweep:
			a.announceAll(jobs)
		case <-n.ctx.Done():
			return
		}
	}
}

// announceAll lets new blocks go ahead of old ones.
func (a *announcer) announceAll(jobs chan<- cid.Cid) {
	n := a.network
	err := n.options.Holder.EachCID(n.ctx, func(c cid.Cid) error {
		select {
		case fresh := <-a.queue:
			jobs <- fresh
		default:
		}
		jobs <- c
		return n.ctx.Err()
	})
	if err != nil && n.ctx.Err() == nil {
		n.options.Logger.Warn("could not list the store to announce it", "error", err)
	}
}

// announce waits until no import is running and there is someone to tell.
func (a *announcer) announce(c cid.Cid) {
	n := a.network
	for a.busy.Load() > 0 || len(n.router.ready()) == 0 {
		if !n.sleep(announcePoll) {
			return
		}
	}
	ctx, cancel := context.WithTimeout(n.ctx, announceTimeout)
	defer cancel()
	for _, table := range n.router.ready() {
		if err := table.Provide(ctx, c, true); err == nil {
			a.announced.Add(1)
		} else if n.ctx.Err() == nil {
			n.options.Logger.Debug("could not announce a block", "cid", c, "error", err)
		}
	}
}

// Announced counts the records that the node has put in a DHT.
func (n *Network) Announced() int64 { return n.announcer.announced.Load() }
