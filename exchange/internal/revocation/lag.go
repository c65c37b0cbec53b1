package revocation

// A node that is behind a peer reports a lag, and nobody is level through it while that lasts. Those who hear of
// the lag report it in turn. This cannot deadlock: a lag begins at a node that has not finished comparing with
// its own peer, and that comparison finishes whatever lags the peer reports.

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// mostLags bounds a report. One lag is enough to keep a node from being level.
const mostLags = 64

// lag says that the first node of a path may lack revocations.
type lag struct {
	// Behind is the peer that may have them. It is empty if the node has too many pending to list them.
	Behind peer.ID `json:"behind,omitempty"`
	// Holds sums up that peer's set, if it is known to have more.
	Holds summary `json:"holds,omitzero"`
	Via   path    `json:"via"`
}

func (l lag) involves(id peer.ID) bool { return l.Behind == id || l.Via.has(id) }

func (l lag) equals(other lag) bool {
	return l.Behind == other.Behind && l.Holds == other.Holds && slices.Equal(l.Via, other.Via)
}

// lagsToReport returns why the peer must not count as level through this node. It needs the mutex.
func (r *remote) lagsToReport() []lag {
	var lags []lag
	for _, other := range r.configured {
		if other == r {
			continue
		}
		if other.isAhead {
			lags = append(lags, lag{Behind: other.id, Holds: other.seen.spans[wholeSet], Via: path{r.Host.ID()}})
		} else if other.isUncompared() {
			lags = append(lags, lag{Behind: other.id, Via: path{r.Host.ID()}})
		}
		for _, l := range other.lags {
			if other.isInForce(l) && !l.involves(r.id) {
				lags = append(lags, lag{Behind: l.Behind, Holds: l.Holds, Via: l.Via.then(r.Host.ID())})
			}
		}
	}
	// Of several ways by which one lag came, the shortest is enough.
	slices.SortStableFunc(lags, func(a, b lag) int { return cmp.Compare(len(a.Via), len(b.Via)) })
	seen := map[[2]peer.ID]bool{}
	return slices.DeleteFunc(lags, func(l lag) bool {
		origin := [2]peer.ID{l.Behind, l.Via[0]}
		isRepeat := seen[origin]
		seen[origin] = true
		return isRepeat
	})
}

// lagsIn returns the lags of a report that this node keeps. It needs the write lock.
func (r *remote) lagsIn(given report) (lags []lag) {
	r.noteBacklogs(given.Lags)
	for _, l := range given.Lags {
		if l.involves(r.Host.ID()) || r.hasBacklogOf(l) {
			continue
		}
		if len(lags) == mostLags-1 { // this one stands for all the rest
			return append(lags, lag{Via: path{r.id}})
		}
		lags = append(lags, l)
	}
	return lags
}

// backlog is a set that some peer held, and that a relay could not get from it.
type backlog struct {
	holder peer.ID
	holds  summary
}

// noteBacklogs keeps, for as long as the peer reports a backlog, when it first did. It needs the write lock.
func (r *remote) noteBacklogs(lags []lag) {
	heardAt := map[backlog]time.Time{}
	for _, l := range lags[:min(len(lags), mostLags)] {
		b := backlog{l.Behind, l.Holds}
		heardAt[b] = cmp.Or(r.backlogHeardAt[b], time.Now())
	}
	r.backlogHeardAt = heardAt
}

// hasBacklogOf reports whether the node has all that a lag says its relay lacks. It does if it has the same set, or
// was level with the holder while that held the set, or later. Otherwise one relay that is stuck would stop every
// node that lists it beside a sound one. It needs the write lock.
func (r *remote) hasBacklogOf(l lag) bool {
	if l.Holds.Count <= 0 || l.Holds.Digest == (digest{}) {
		return false
	}
	mark := r.levelWith[l.Behind]
	heardAt, isNoted := r.backlogHeardAt[backlog{l.Behind, l.Holds}]
	return l.Holds == r.set.summary(wholeSet) || l.Holds.Digest == mark.held || isNoted && mark.at.After(heardAt)
}

// levelDespiteLags returns as of when a comparison made the node level. A lag behind a peer with which this node
// is level itself only makes that as old as the comparison with that peer. It needs the mutex.
func (r *remote) levelDespiteLags(started time.Time) (levelAt time.Time, isLevel bool) {
	levelAt = started
	for _, l := range r.lags {
		ahead := r.levelPeer(l.Behind)
		if ahead == nil {
			return time.Time{}, false
		}
		if ahead.levelAt.Before(levelAt) {
			levelAt = ahead.levelAt
		}
	}
	return levelAt, true
}

// levelPeer returns a configured peer if the node is keeping level with it, or else nil. It needs the mutex.
func (e *Exchange) levelPeer(id peer.ID) *remote {
	r := e.remotes[id]
	if r == nil || !r.isConfigured || r.hasFailed || r.levelAt.IsZero() || e.Ledger.Age(r.levelAt) > 2*e.Interval {
		return nil
	}
	return r
}

// isInForce is false of a lag that this node has made up for. It is also false once the peer is out of reach, as
// the node is then cut off from it, unless the lag proves that revocations are missing. It needs the mutex.
func (r *remote) isInForce(l lag) bool {
	return r.levelPeer(l.Behind) == nil && (!r.hasFailed || l.Holds.Count > r.set.count())
}

// isShownBehind reports whether a lag shows that some node has more revocations than this one. It needs the mutex.
func (r *remote) isShownBehind() bool {
	return slices.ContainsFunc(r.lags, func(l lag) bool { return l.Holds.Count > r.set.count() && r.isInForce(l) })
}

// isNewsAtStart is false of a lag behind a peer whose first exchange this node waits for anyway.
func (r *remote) isNewsAtStart(l lag) bool { return !slices.Contains(r.Configured, l.Behind) }

// isBehindAnother reports whether the node may lack revocations that the peer did not bring to its notice.
func (r *remote) isBehindAnother() bool {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	return len(r.lagsToReport()) > 0
}

func (r *remote) isTakingFromAnother() bool {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	return slices.ContainsFunc(r.configured, func(other *remote) bool {
		return other != r && other.isAhead && !other.hasFailed
	})
}
