package exchange

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	catchUpPause      = 20 * time.Millisecond // between two reads of one peer's log
	strangersAtOnce   = 8
	strangersPages    = 16 // in one read, so that an endless log ends
	strangersRecalled = 1024
)

// syncer reads each peer's log of revocations from where it left off.
type syncer struct {
	network *Network
	cursors *lru.Cache[peer.ID, string] // of strangers, who get no room on disk
	slots   chan struct{}               // for strangers
	latest  atomic.Pointer[time.Time]

	mutex sync.Mutex
	again map[peer.ID]bool // has an entry while a read is running; true if another must follow
}

func (n *Network) startRevocations() error {
	cursors, err := lru.New[peer.ID, string](strangersRecalled)
	n.syncer = &syncer{network: n, cursors: cursors, slots: make(chan struct{}, strangersAtOnce), again: map[peer.ID]bool{}}
	if err != nil || !n.serves() {
		return err
	}
	n.host.SetStreamHandler(revocationProtocol, n.serveRevocations)
	arrivals, err := n.host.EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return err
	}
	n.goTask(func() { n.syncer.run(arrivals) })
	return n.startGossip()
}

// CaughtUp returns when the node last had every revocation of a configured peer or, if it has none, of
// any peer. It is zero until that has happened.
func (n *Network) CaughtUp() time.Time {
	if latest := n.syncer.latest.Load(); latest != nil {
		return *latest
	}
	return time.Time{}
}

func (s *syncer) run(arrivals event.Subscription) {
	defer arrivals.Close() //nolint:errcheck // It only unsubscribes.
	n := s.network
	ticker := time.NewTicker(n.options.CatchUp)
	defer ticker.Stop()
	for {
		select {
		case arrival := <-arrivals.Out():
			if identified, ok := arrival.(event.EvtPeerIdentificationCompleted); ok {
				s.catchUp(identified.Peer)
			}
		case <-ticker.C:
			for _, id := range n.host.Network().Peers() {
				s.catchUp(id)
			}
		case <-n.ctx.Done():
			return
		}
	}
}

// catchUp sees that a read of the peer's log starts after this call.
func (s *syncer) catchUp(id peer.ID) {
	n := s.network
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if _, running := s.again[id]; running {
		s.again[id] = true
	} else if n.speaks(id, revocationProtocol) {
		s.again[id] = false
		n.goTask(func() {
			for repeat := true; repeat; repeat = n.sleep(catchUpPause) && s.mustRepeat(id) {
				if err := s.read(id); err != nil && n.isConfigured(id) && n.ctx.Err() == nil {
					n.options.Logger.Warn("could not catch up on a peer's revocations", "peer", id, "error", err)
				}
			}
		})
	}
}

func (s *syncer) mustRepeat(id peer.ID) bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	repeat := s.again[id]
	if s.again[id] = false; !repeat {
		delete(s.again, id)
	}
	return repeat
}

func (s *syncer) read(id peer.ID) error {
	n, started := s.network, time.Now()
	r := logReader{Network: n, configured: n.isConfigured(id)}
	var err error
	if r.configured {
		if r.settled, err = n.options.Ledger.Cursor(n.ctx, id.String()); err != nil {
			return err
		}
	} else {
		select {
		case s.slots <- struct{}{}:
			defer func() { <-s.slots }()
		case <-n.ctx.Done():
			return nil
		}
		r.settled, _ = s.cursors.Get(id)
	}
	if r.wire, err = n.openWire(n.ctx, id); err != nil {
		return err
	}
	defer r.wire.close()
	before := r.settled
	err = r.readToEnd()
	if !r.configured {
		s.cursors.Add(id, r.settled)
	} else if r.settled != before {
		err = errors.Join(err, n.options.Ledger.SetCursor(n.ctx, id.String(), r.settled))
	}
	if err == nil && (r.configured || len(n.configured) == 0) {
		s.latest.Store(&started)
	}
	return err
}

// logReader is one read of one peer's log.
type logReader struct {
	*Network
	wire       *wire
	configured bool
	settled    string // the cursor before which nothing needs another look
	deferred   error
}

var (
	errDeferred = errors.New("a revocation could not be checked or stored; it may need an RPC endpoint, or the disk may be full")
	errTooLong  = errors.New("the log goes on")
)

func (r *logReader) readToEnd() error {
	const longestCursor = 512
	for cursor, pages := r.settled, 0; r.configured || pages < strangersPages; pages++ {
		page, err := r.wire.ask(question{After: &cursor})
		if err != nil || len(page.Entries) > logPage {
			return errors.Join(err, errPeerFailed)
		}
		for _, entry := range page.Entries {
			if cursor = entry.Cursor; len(cursor) > longestCursor {
				return errPeerFailed
			}
			if err := r.take(entry); err != nil {
				return err
			}
		}
		if len(page.Entries) < logPage {
			return r.deferred
		}
	}
	return errTooLong
}

// take goes on past a revocation that must wait, but leaves the cursor before it.
func (r *logReader) take(entry LogEntry) error {
	ledger := r.options.Ledger
	wanted, err := ledger.Wants(r.ctx, entry, r.configured)
	if err != nil {
		return err
	}
	if wanted {
		got, err := r.wire.ask(question{Get: &entry.CID})
		switch {
		case errors.Is(err, errPeerFailed):
			r.deferred = err
		case err != nil:
			return err
		case ledger.Receive(r.ctx, got.Bundle, r.configured) == Deferred:
			r.deferred = errDeferred
		}
	}
	if r.deferred == nil {
		r.settled = entry.Cursor
	}
	return nil
}
