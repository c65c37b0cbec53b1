package revocation

// A node that was level with a relay is as level with a third node as the relay was. So relays pass on how long ago
// they were level with each node that they have heard of. These are ages and not times, since clocks differ.
//
// The invariant: every revocation that a node held at the time kept for it in levelWith is taken or pending here.
// An age is counted back from the moment before the question was sent, so it includes the time in transit, and
// can only grow on its way round a ring.

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	mostAges  = 1024 // kept, and taken from one answer
	oldestAge = 10 * 365 * 24 * time.Hour
	mostHops  = 16 // that a request to keep pace travels
)

// age says how long ago the sender was level with a node.
type age struct {
	Node         peer.ID `json:"node"`
	Milliseconds int64   `json:"ms"`
	Held         digest  `json:"held,omitzero"` // of the node's whole set at that time, if it is known
}

// levelMark is when the node was last level with another, directly or through relays.
type levelMark struct {
	at   time.Time
	held digest
}

// agesToReport begins with the replicas of the node's own store, for which it speaks. It needs the mutex.
func (r *remote) agesToReport(replicas []string) (ages []age) {
	for _, text := range replicas {
		if id, err := peer.Decode(text); err == nil {
			ages = append(ages, age{Node: id})
		}
	}
	for _, id := range r.newestFirst() {
		mark := r.levelWith[id]
		if id != r.id {
			roundedUp := r.Ledger.Age(mark.at).Milliseconds() + 1
			ages = append(ages, age{Node: id, Milliseconds: roundedUp, Held: mark.held})
		}
	}
	return ages[:min(len(ages), mostAges)]
}

func (e *Exchange) newestFirst() []peer.ID {
	return slices.SortedFunc(maps.Keys(e.levelWith), func(a, b peer.ID) int {
		return e.levelWith[b].at.Compare(e.levelWith[a].at)
	})
}

// marksOf turns ages into times on this node's clock. It leaves out those that cannot be true.
func marksOf(ages []age, asked time.Time) map[peer.ID]levelMark {
	marks := map[peer.ID]levelMark{}
	for _, a := range ages[:min(len(ages), mostAges)] {
		if a.Node == "" || a.Milliseconds < 0 || a.Milliseconds > oldestAge.Milliseconds() {
			continue
		}
		at := asked.Add(-time.Duration(a.Milliseconds) * time.Millisecond)
		if at.After(marks[a.Node].at) {
			marks[a.Node] = levelMark{at, a.Held}
		}
	}
	return marks
}

// takeAges is only for a configured peer's comparison that ended level. It needs the mutex.
func (r *remote) takeAges(levelAt time.Time, c comparison) {
	marks := marksOf(c.report.Ages, levelAt)
	marks[r.id] = levelMark{levelAt, c.held}
	delete(marks, r.Host.ID())
	for id, mark := range marks {
		if mark.at.After(r.levelWith[id].at) {
			r.levelWith[id] = mark
		}
	}
	if len(r.levelWith) > mostAges {
		for _, id := range r.newestFirst()[mostAges:] {
			delete(r.levelWith, id)
		}
	}
}

// LevelWith returns when the node was last level with another, directly or through relays, or zero.
func (e *Exchange) LevelWith(id peer.ID) time.Time {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	return e.levelWith[id].at
}

// keepPace compares with the configured peers about as often as the asker does. Otherwise a relay's own
// interval would make its ages too old for an asker with a short bound. A relay that is fast enough already still
// passes the request on, since the next one may not be.
func (r *remote) keepPace(request reportRequest) {
	const fastest = 250 * time.Millisecond // any stranger may ask
	if request.Within <= 0 || request.Within > oldestAge.Milliseconds() || request.Hops <= 0 {
		return
	}
	pause := max(time.Duration(request.Within)*time.Millisecond/2, fastest)
	onward := reportRequest{Within: request.Within, Hops: min(request.Hops, mostHops) - 1}
	isTooSlow := request.Within <= r.Interval.Milliseconds()
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, other := range r.configured {
		if other == r {
			continue
		}
		other.paceToAsk = faster(other.paceToAsk, onward)
		isDue := isTooSlow && time.Since(other.comparedAt) > pause
		if isDue && !other.isBitswapOnly && !other.levelAt.IsZero() && other.isConnected() {
			other.comparedAt = time.Now()
			other.levelling.wake()
		}
	}
}

// faster returns the request that asks for more: the shorter interval, and then the most hops.
func faster(a, b reportRequest) reportRequest {
	switch {
	case b.Hops == 0:
		return a
	case a.Hops == 0, b.Within < a.Within, b.Within == a.Within && b.Hops > a.Hops:
		return b
	}
	return a
}

// nextRequest is for a comparison that begins now.
func (r *remote) nextRequest() *reportRequest {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	request := r.paceToAsk
	r.paceToAsk = reportRequest{}
	r.comparedAt = time.Now()
	if r.Ledger.NeedsAges() {
		request = faster(request, reportRequest{Within: r.Interval.Milliseconds(), Hops: mostHops})
	}
	return &request
}
