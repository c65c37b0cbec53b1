package nonces

import (
	"cmp"
	"math"
	"slices"
)

// mostSpans bounds a set of seconds. It leaves room for every gap that is wider than its distance from the clock,
// since each such gap doubles that distance.
const mostSpans = 96

// span is the seconds from First to Last, both included.
type span struct{ First, Last int64 }

// spans is a set of seconds, in order, with a gap between any two. It only grows, and may come to hold seconds
// that were never added.
type spans []span

// covers reports whether a second is in a span, or at most extra seconds after one.
func (s spans) covers(second, extra int64) bool {
	for _, one := range slices.Backward(s) {
		if one.First <= second {
			return second <= one.Last+extra
		}
	}
	return false
}

// last returns the latest second, or zero.
func (s spans) last() int64 {
	if len(s) == 0 {
		return 0
	}
	return s[len(s)-1].Last
}

// with returns a set that has some more spans, and leaves this one as it is. now only chooses which gaps to give up.
func (s spans) with(now int64, more ...span) spans {
	all := slices.Concat(s, more)
	slices.SortFunc(all, func(a, b span) int { return cmp.Compare(a.First, b.First) })
	var joined spans
	for _, next := range all {
		if len(joined) > 0 && next.First <= joined.last()+1 {
			joined[len(joined)-1].Last = max(joined.last(), next.Last)
		} else {
			joined = append(joined, next)
		}
	}
	for len(joined) > mostSpans {
		after := joined.leastUsefulGap(now)
		joined[after-1].Last = joined[after].Last
		joined = slices.Delete(joined, after, after+1)
	}
	return joined
}

// leastUsefulGap returns the index of the span after the gap that is narrowest for its distance from the clock.
// A clock that jumped leaves a wide gap close behind it, and the true time lies in that one.
func (s spans) leastUsefulGap(now int64) (after int) {
	least := math.Inf(1)
	for i := 1; i < len(s); i++ {
		width := s[i].First - s[i-1].Last
		distance := max(now-s[i].First, s[i-1].Last-now, 1)
		if use := float64(width) / float64(distance); use < least {
			least = use
			after = i
		}
	}
	return after
}
