package revocation

// Holding all that a peer holds says little if that peer lacks some. So a comparison begins with the peer's
// report on itself: whom it is behind (lag.go), what it has heard of and not taken (relayed.go), and how long
// ago it was level with other nodes (ages.go). Earlier releases neither ask for a report nor give one.

import (
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// longestPath is the most relays that a part of a report may have passed.
const longestPath = 64

var errNoReportWhileBehind = errors.New("the node is behind, and the asker could not be told so")

// reportRequest asks for a report.
type reportRequest struct {
	// Within, unless zero, is how often the asker compares, in milliseconds. A relay keeps up with that pace, and
	// asks the same of up to Hops further relays.
	Within int64 `json:"within,omitempty"`
	Hops   int   `json:"hops,omitempty"`
}

type report struct {
	Lags    []lag          `json:"lags,omitempty"`
	Pending []pendingGroup `json:"pending,omitempty"`
	Ages    []age          `json:"ages,omitempty"`
	// TooManyPending is true if Pending and Ages are left out. A lag comes with it.
	TooManyPending bool `json:"too_many_pending,omitempty"`
	// Stranger is true if the asker is not among the node's configured peers.
	Stranger bool `json:"stranger,omitempty"`
}

// path lists the nodes that passed something on, from the first to the last. A node heeds nothing that has
// passed through itself, so that nothing goes round a ring for ever.
type path []peer.ID

func (p path) has(id peer.ID) bool  { return slices.Contains(p, id) }
func (p path) then(id peer.ID) path { return append(slices.Clone(p), id) }
func (p path) isMalformed() bool    { return len(p) == 0 || len(p) > longestPath }

func (given *report) isMalformed() bool {
	return given.TooManyPending && len(given.Lags) == 0 ||
		slices.ContainsFunc(given.Lags, func(l lag) bool { return l.Via.isMalformed() }) ||
		slices.ContainsFunc(given.Pending, func(g pendingGroup) bool { return g.Via.isMalformed() })
}

// reportOnSelf must come before the summary that it goes with. What stops being pending between the two is
// then in the summary.
func (r *remote) reportOnSelf(request reportRequest) *report {
	const briefLag = 200 * time.Millisecond // one that ends so soon is not worth spreading
	r.keepPace(request)
	r.waitWhile(briefLag, r.isTakingFromAnother)
	given := &report{Stranger: !r.isConfigured}
	replicas := r.Ledger.Replicas(r.ctx)
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	given.Lags = r.lagsToReport()
	pending, isWhole := r.pendingToReport()
	if !isWhole {
		given.TooManyPending = true
		given.Lags = slices.Insert(given.Lags, 0, lag{Via: path{r.Host.ID()}})
		return given
	}
	given.Pending = pending
	given.Ages = r.agesToReport(replicas)
	return given
}

// refuseWhileBehind stands in for a report to an earlier release, which would count any summary as level.
// Such a node always answers, so waiting for it cannot go round a ring.
func (r *remote) refuseWhileBehind() error {
	const patience = 2 * time.Second
	if r.waitWhile(patience, r.isBehindAnother) {
		return errNoReportWhileBehind
	}
	return nil
}

// waitWhile reports whether the condition still holds after the wait.
func (r *remote) waitWhile(longest time.Duration, condition func() bool) bool {
	const pause = 10 * time.Millisecond
	for waited := time.Duration(0); condition(); waited += pause {
		if waited >= longest || r.ctx.Err() != nil {
			return true
		}
		r.sleep(pause)
	}
	return false
}

// acceptComparison records a comparison in which the peer named all that it holds. It needs the mutex.
func (r *remote) acceptComparison(started time.Time, c comparison) {
	r.needsExchange = false
	r.isAhead = false
	r.lags = r.lagsIn(c.report)
	if !slices.ContainsFunc(r.lags, r.isNewsAtStart) {
		r.endFirstExchange()
	}
	if c.report.TooManyPending {
		return
	}
	holdsAllPending := r.replaceRelayed(c.report.Pending)
	levelAt, isLevel := r.levelDespiteLags(started)
	if !isLevel {
		return
	}
	r.levelAt = later(r.levelAt, levelAt)
	r.Exchange.levelAt = later(r.Exchange.levelAt, levelAt)
	if r.isConfigured && holdsAllPending {
		r.takeAges(levelAt, c)
	}
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// noteHowItIsSeen warns once, and again if the peer has listed this node in between.
func (r *remote) noteHowItIsSeen(isStranger bool) {
	isNews := isStranger && !r.isSeenAsStranger
	r.isSeenAsStranger = isStranger
	if isNews {
		r.Logger.Warn("a configured peer treats this node as a stranger, so it takes a revocation made here only "+
			"if it holds the token; unless that is meant, list this node's ID in its network.peers",
			"peer", r.id, "id", r.Host.ID())
	}
}
