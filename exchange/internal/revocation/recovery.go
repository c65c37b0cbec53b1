package revocation

// A peer that goes away while it is ahead leaves the node behind, with only digests to say what is missing. The node
// stops being behind once it can show that it has all that the peer held. Counts show nothing: the node may have as
// many revocations, and other ones. Either of two things does:
//
//   - A relay was level with that peer later, or while it held that very set.
//   - Some part of the node's own set has the peer's digest.

import (
	"maps"
	"slices"
	"time"

	"github.com/cacaonode/cacaonode/chain"
)

// mostTrials bounds the search in one span to a fraction of a second.
const mostTrials = 1 << 16

// sighting is what a peer has said of its set.
type sighting struct {
	at    time.Time        // no earlier than when it held that set
	spans map[span]summary // empty for a peer of the first release
}

// see notes a peer's summaries. Those of its whole set come first. It needs the mutex.
func (r *remote) see(theirs []difference) {
	if !r.isConfigured {
		return
	}
	for _, d := range theirs {
		if d.span == wholeSet && (d.summary != r.seen.spans[wholeSet] || r.seen.spans == nil) {
			r.seen = sighting{at: time.Now(), spans: map[span]summary{}}
		}
		r.seen.spans[d.span] = d.summary
	}
}

// recoverByWord ends being behind where that takes no search. It needs the write lock.
func (e *Exchange) recoverByWord() {
	for _, r := range e.configured {
		mark := e.levelWith[r.id]
		held := r.seen.spans[wholeSet].Digest
		isHeld := held != digest{} && (held == mark.held || held == e.set.summary(wholeSet).Digest)
		if r.isAhead && (isHeld || mark.at.After(r.seen.at)) {
			r.isAhead = false
			r.isRecovered = true
		}
		r.giveUpIfRecovered()
	}
}

// giveUpIfRecovered stops waiting for an exchange that broke off, once its revocations have come another way. A
// dead peer's connection can linger for a long time. It needs the mutex.
func (r *remote) giveUpIfRecovered() {
	if r.isRecovered && r.hasFailed && !r.isAhead {
		r.needsExchange = false
		r.endFirstExchange()
	}
}

// recoverBySearch looks for the peer's set within the node's own. It searches again only when either has changed.
func (r *remote) recoverBySearch() {
	var seen sighting
	var effects []chain.Revocation
	r.withLock(func() {
		if !r.isAhead || !r.hasFailed || r.searchedCount == r.set.count() && r.searchedFor.Equal(r.seen.at) {
			return
		}
		r.searchedCount = r.set.count()
		r.searchedFor = r.seen.at
		seen = sighting{r.seen.at, maps.Clone(r.seen.spans)}
		effects = r.set.effects()
	})
	if len(seen.spans) == 0 {
		return
	}
	ours := new(set) // a copy, so that verdicts do not wait for the search
	ours.add(effects)
	if !ours.includes(wholeSet, seen.spans) {
		return
	}
	r.withLock(func() {
		if r.seen.at.Equal(seen.at) {
			r.isAhead = false
			r.isRecovered = true
			r.giveUpIfRecovered()
		}
	})
}

// includes reports whether the set can be shown to have all of another's members in a span.
func (s *set) includes(of span, theirs map[span]summary) bool {
	want := theirs[of]
	if want.Count <= 0 || want == s.summary(of) {
		return true
	}
	if _, knowsParts := theirs[of.part(0)]; !of.isLeaf() && knowsParts {
		for i := range fanOut {
			if !s.includes(of.part(i), theirs) {
				return false
			}
		}
		return true
	}
	members := s.membersIn(of)
	surplus := len(members) - want.Count
	if surplus <= 0 || !areFewChoices(len(members), surplus) {
		return false
	}
	return s.matchesWithout(of, want.Digest, members, surplus)
}

// areFewChoices reports whether there are at most mostTrials ways to choose some out of all.
func areFewChoices(all, some int) bool {
	ways := 1
	for i := range some { // this also counts the steps on the way, which matter if nearly all are chosen
		ways = ways * (all - i) / (i + 1)
		if ways > mostTrials {
			return false
		}
	}
	return true
}

// matchesWithout reports whether leaving out so many of the candidates gives a span the wanted digest.
func (s *set) matchesWithout(of span, want digest, candidates []member, count int) bool {
	if count == 0 {
		return s.summary(of).Digest == want
	}
	for i := 0; i+count <= len(candidates); i++ {
		s.remove(candidates[i])
		matches := s.matchesWithout(of, want, candidates[i+1:], count-1)
		s.insert(candidates[i])
		if matches {
			return true
		}
	}
	return false
}

func (s *set) membersIn(of span) (members []member) {
	if of.isLeaf() {
		return slices.Clone(s.leaves[of-firstLeaf])
	}
	for i := range fanOut {
		members = append(members, s.membersIn(of.part(i))...)
	}
	return members
}

func (s *set) effects() (effects []chain.Revocation) {
	for _, m := range s.membersIn(wholeSet) {
		effects = append(effects, m.effect)
	}
	return effects
}
