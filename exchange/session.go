package exchange

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
)

// slowPeerWait is how long silent peers hold up the next step: asking the DHT, or going on with the
// siblings that did arrive.
const slowPeerWait = 300 * time.Millisecond

// A peer has a third of the session's time to answer a question about revocations, within these.
const shortestAnswerTimeout, longestAnswerTimeout = 250 * time.Millisecond, 3 * time.Second

// Session fetches the blocks of one chain. It is a [chain.Source] for one goroutine, and must be closed.
// Trust no verdict on what it fetched until [Session.Confirm] has asked the suppliers.
type Session struct {
	network *Network
	ctx     context.Context
	cancel  context.CancelFunc
	tasks   sync.WaitGroup

	named        []peer.AddrInfo // configured, or given for this session
	dialed       chan peer.ID    // closed once every named peer has answered or failed
	hasDialed    bool
	known        []peer.ID // worth asking first: named peers, and providers that were found
	given        []peer.ID // for this session
	isUnfinished bool

	suppliers     map[peer.ID]*supplier
	excluded      map[peer.ID]exclusion // the fetcher reads it too, so change it under that one's lock
	prefetched    *request              // blocks that a hint named, wanted before the chain names them
	answerTimeout time.Duration         // for one question about revocations
}

// NewSession prepares to ask the configured peers and some more, given as multiaddrs. Its fetching
// ends with ctx.
func (n *Network) NewSession(ctx context.Context, peers []string) (*Session, error) {
	named, err := parsePeers(slices.Concat(n.options.Peers, peers))
	if err != nil {
		return nil, err
	}
	n.boundary.trust(named)
	named = slices.DeleteFunc(named, func(p peer.AddrInfo) bool { return p.ID == n.host.ID() }) // a fleet can share one list
	s := &Session{network: n, named: named, suppliers: map[peer.ID]*supplier{}, excluded: map[peer.ID]exclusion{}, answerTimeout: longestAnswerTimeout}
	given, _ := parsePeers(peers) // they are among the named
	for _, info := range given {
		s.given = append(s.given, info.ID)
	}
	if deadline, ok := ctx.Deadline(); ok { // leave time to look elsewhere
		s.answerTimeout = min(longestAnswerTimeout, max(time.Until(deadline)/3, shortestAnswerTimeout))
	}
	s.ctx, s.cancel = context.WithCancel(ctx)
	s.prefetched = n.fetcher.open(nil, s.excluded, prefetchBytes)
	return s, nil
}

// dialNamed starts dialling the peers that are not connected.
func (s *Session) dialNamed() {
	n := s.network
	s.dialed, s.hasDialed = make(chan peer.ID, len(s.named)), true
	var dials sync.WaitGroup
	for _, info := range s.named {
		if n.isConnected(info.ID) {
			s.known = append(s.known, info.ID)
			continue
		}
		dials.Go(func() {
			if err := n.dialUnlessSilent(s.ctx, info); err == nil {
				s.dialed <- info.ID
			} else if s.ctx.Err() == nil && !n.serves() {
				n.warnUnreachable(info.ID, err)
			}
		})
	}
	dialed := s.dialed
	s.tasks.Go(func() {
		dials.Wait()
		close(dialed)
	})
}

// Close ends the session's dials and searches.
func (s *Session) Close() {
	s.cancel()
	s.network.fetcher.finish(s.prefetched)
	s.tasks.Wait()
}

// ShouldRetry reports whether, since it was last called, Blocks returned some siblings while others
// were still being looked for, and there is time left to ask for those again.
func (s *Session) ShouldRetry() bool {
	retry := s.isUnfinished && s.ctx.Err() == nil
	s.isUnfinished = false
	return retry
}

// Blocks asks the connected peers, then whoever the DHT names. It returns as soon as it has every
// block or everyone who answers has said no, and at the session's end with what it has. It never fails.
func (s *Session) Blocks(_ context.Context, want []cid.Cid) (found []chain.Block, _ error) {
	if !s.hasDialed {
		s.dialNamed()
	}
	f := s.network.fetcher
	for s.ctx.Err() == nil { // out of time, the blocks are simply not found
		s.prefetch(want)
		r := f.open(want, s.excluded, math.MaxInt)
		f.takeFound(r, s.prefetched)
		f.ask(r, s.firstToAsk()...)
		s.awaitBlocks(r)
		f.finish(r)
		accepted := s.checkSuppliers(r.found)
		if found = append(found, accepted...); len(accepted) == len(r.found) {
			break
		}
		want = slices.DeleteFunc(slices.Clone(want), func(c cid.Cid) bool {
			return slices.ContainsFunc(accepted, func(b chain.Block) bool { return b.CID == c })
		})
	}
	return found, nil
}

// firstToAsk leaves out the public DHT's many connections: they hold nothing of ours, and would learn
// what we look for.
func (s *Session) firstToAsk() []peer.ID {
	n := s.network
	return slices.DeleteFunc(n.host.Network().Peers(), func(id peer.ID) bool {
		return n.options.Public && !slices.Contains(s.known, id) && !n.speaks(id, fleetProtocol)
	})
}

func (s *Session) awaitBlocks(r *request) {
	f := s.network.fetcher
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	wait := slowPeerWait
	timer := time.NewTimer(wait)
	defer timer.Stop()
	var providers <-chan peer.ID
	for searched, isLate := false, false; ; {
		missing, hasFound, awaited := f.progress(r)
		var recheck <-chan time.Time
		if isLate {
			awaited, recheck = slices.DeleteFunc(awaited, s.shouldSkip), time.After(livenessPoll)
		}
		isQuiet := len(awaited) == 0 && s.dialed == nil
		switch {
		case len(missing) == 0 || isQuiet && searched && providers == nil:
			return
		case isLate && hasFound:
			s.isUnfinished = true
			return
		case !searched && (isQuiet || isLate && len(r.unanswered) > 0):
			searched, providers = true, s.search(ctx, missing)
		}
		select {
		case <-r.changed:
		case <-recheck:
		case id, more := <-s.dialed:
			if s.addPeer(r, id); !more {
				s.dialed = nil
			}
		case id, more := <-providers:
			if s.addPeer(r, id); !more {
				providers = nil
			}
		case <-timer.C:
			f.resendWants(r)
			isLate, wait = true, 2*wait
			timer.Reset(wait)
		case <-ctx.Done():
			f.noteStalls(r)
			return
		}
	}
}

// shouldSkip reports whether a peer that is late is not worth waiting for.
func (s *Session) shouldSkip(id peer.ID) bool {
	deadline, _ := s.ctx.Deadline()
	return s.network.liveness.checkSilent(id) || s.network.fetcher.hasStalled(id, deadline)
}

func (s *Session) addPeer(r *request, id peer.ID) {
	if id == "" {
		return
	}
	if !slices.Contains(s.known, id) {
		s.known = append(s.known, id)
	}
	s.network.fetcher.ask(r, id)
}

// search yields each provider of the blocks once it is connected, and is closed when there are no more.
func (s *Session) search(ctx context.Context, missing []cid.Cid) <-chan peer.ID {
	connected := make(chan peer.ID)
	s.tasks.Go(func() {
		defer close(connected)
		s.network.router.findProviders(ctx, missing, func(info peer.AddrInfo) {
			if s.network.dialUnlessSilent(ctx, info) == nil {
				select {
				case connected <- info.ID:
				case <-ctx.Done():
				}
			}
		})
	})
	return connected
}
