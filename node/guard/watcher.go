package guard

// The watcher cuts an open answer when its caller may no longer have it, or has stopped reading.
//
// One goroutine looks at all open answers twice a second, which costs a few comparisons for each. It
// asks the node for a verdict only if something has changed, and it cuts whatever is not allowed again in
// time. The waits below add up to under three seconds.

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cacaonode/cacaonode/node/internal/permit"
)

const (
	watchInterval = 500 * time.Millisecond
	// longestQuestion is how long the node may take to say that it is current, and again for a round's verdicts.
	longestQuestion = time.Second
	// longestLag lets a node be behind its peers at one look, as it briefly is after each new revocation.
	longestLag = 750 * time.Millisecond
	// timeForUnlikely is how long a round starts verdicts for unlikely changes. The rest wait for the next.
	timeForUnlikely = 100 * time.Millisecond
	// ownerInterval is how often an owner's answer is held to the node's [owners], which can be reloaded.
	ownerInterval  = 10 * time.Second
	verdictsAtOnce = 64
)

type watcher struct {
	guard *Guard
	// longestStall is how long one write may wait for the caller. See [visit.longestStall].
	longestStall time.Duration

	mutex     sync.Mutex
	open      map[*answer]struct{}
	isRunning bool
}

func newWatcher(g *Guard) *watcher {
	return &watcher{guard: g, longestStall: longestSilence, open: map[*answer]struct{}{}}
}

func (w *watcher) add(a *answer) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.open[a] = struct{}{}
	if !w.isRunning {
		w.isRunning = true
		go w.run()
	}
}

func (w *watcher) remove(a *answer) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	delete(w.open, a)
}

// openAnswers marks the watcher as stopped if there are none, so that a guard needs no Close.
func (w *watcher) openAnswers() []*answer {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.isRunning = len(w.open) > 0
	return slices.AppendSeq(make([]*answer, 0, len(w.open)), maps.Keys(w.open))
}

func (w *watcher) run() {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	currentAt := time.Now()
	for range ticker.C {
		answers := w.openAnswers()
		if len(answers) == 0 {
			return
		}
		// This comes first, since it also brings a replica's revocations up to date.
		asked := time.Now()
		isCurrent := isNodeCurrent(answers)
		if isCurrent {
			currentAt = asked
		}
		w.round(answers, !isCurrent && time.Since(currentAt) > longestLag)
	}
}

// nodeOf returns nil if no answer rests on a chain.
func nodeOf(answers []*answer) permit.Node {
	for _, a := range answers {
		for _, each := range a.visit.accesses {
			if each.tip != "" {
				return each.permit.Node()
			}
		}
	}
	return nil
}

func isNodeCurrent(answers []*answer) bool {
	n := nodeOf(answers)
	if n == nil {
		return true
	}
	ctx, cancel := context.WithTimeout(context.Background(), longestQuestion)
	defer cancel()
	return n.IsCurrent(ctx)
}

// round has cut, by the time that it returns, each answer that needed a verdict and did not get a good one.
func (w *watcher) round(answers []*answer, isNodeBehind bool) {
	now := time.Now()
	var state permit.State
	if n := nodeOf(answers); n != nil {
		state = n.State()
	}
	var likely, almostSure, unlikely []*answer
	for _, a := range answers {
		if since := a.writingSince.Load(); since != nil && now.Sub(*since) > a.visit.longestStall() {
			w.cut(a, refusef(stalledReader, "the caller stopped reading"))
			continue
		}
		switch changeOf(a, now, state, isNodeBehind) {
		case permit.Likely:
			likely = append(likely, a)
		case permit.AlmostSure:
			almostSure = append(almostSure, a)
		case permit.Unlikely:
			unlikely = append(unlikely, a)
		case permit.None:
		}
	}

	ctx, cancel := context.WithTimeout(context.Background(), longestQuestion)
	defer cancel()
	var verdicts errgroup.Group
	verdicts.SetLimit(verdictsAtOnce)
	// If time runs out, it should run out on the answers that would have been cut anyway.
	urgent := slices.Concat(likely, almostSure)
	for i, a := range slices.Concat(urgent, unlikely) {
		if i >= len(urgent) && time.Since(now) > timeForUnlikely {
			break
		}
		verdicts.Go(func() error {
			if err := w.authorizeAgain(ctx, a); err != nil {
				w.cut(a, refusalOf(err))
			}
			return nil
		})
	}
	_ = verdicts.Wait() // each has dealt with its own failure
}

func changeOf(a *answer, now time.Time, state permit.State, isNodeBehind bool) permit.Change {
	change := permit.None
	for _, each := range a.visit.accesses {
		switch {
		case each.tip != "" && isNodeBehind:
			change = permit.Likely
		case each.tip != "":
			change = max(change, each.permit.Check(now, state))
		case now.Sub(each.judgedAt) > ownerInterval:
			change = max(change, permit.Unlikely)
		}
	}
	return change
}

// authorizeAgain returns when ctx ends, even if the node is stuck, as on a disk that does not answer.
func (w *watcher) authorizeAgain(ctx context.Context, a *answer) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	result := make(chan error, 1)
	go func() {
		for _, each := range a.visit.accesses {
			if err := w.guard.authorize(ctx, each); err != nil {
				result <- err
				return
			}
		}
		result <- nil
	}()
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (w *watcher) cut(a *answer, reason *refusal) {
	// The answer leaves the watch first. A verdict that came too late may still be using its accesses.
	w.remove(a)
	if a.cut(reason) {
		a.visit.recordCut(reason)
	}
}
