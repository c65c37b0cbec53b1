// Package freshness says how long ago a node last had every revocation that it should have.
//
// A wrong age makes a revoked chain valid, and no one clock can be trusted: the wall clock can be set back, and the
// monotonic one stops while the machine sleeps and begins anew with each process. So an age is the most that any
// clock shows, and one that only the wall clock could tell is [Forever].
package freshness

import (
	"math"
	"sync"
	"time"
)

// Forever is the age of a time that is zero, or cannot be trusted.
const Forever = time.Duration(math.MaxInt64)

// Reading is what a machine's clocks show at one moment.
type Reading struct {
	Wall time.Time `json:"wall"`
	// Uptime includes sleep and cannot be set. It compares only within one Boot, which is empty if it is not known.
	Uptime time.Duration `json:"uptime"`
	Boot   string        `json:"boot"`
}

// since returns the time between two readings. isKnown is false if only the wall clock could tell.
func (r Reading) since(earlier Reading) (passed time.Duration, isKnown bool) {
	passed = r.Wall.Sub(earlier.Wall)
	if r.Boot == "" || r.Boot != earlier.Boot || r.Uptime < earlier.Uptime {
		return passed, false
	}
	return max(passed, r.Uptime-earlier.Uptime), true
}

// ReadMachine reads the real clocks.
func ReadMachine() Reading {
	boot, uptime := readUptime()
	return Reading{Wall: time.Now().Round(0), Uptime: uptime, Boot: boot}
}

// Clock tells the ages of times from [time.Now]. No age ever shrinks. It is safe for concurrent use.
type Clock struct {
	read func() Reading

	mutex      sync.Mutex
	last       Reading
	beforeLast time.Time // just before that reading
	gaps       []gap     // oldest first
}

// gap is time that the monotonic clock missed at some point before it was noticed.
type gap struct {
	noticed time.Time
	length  time.Duration
}

// NewClock takes [ReadMachine], or a stand-in.
func NewClock(read func() Reading) *Clock {
	c := &Clock{read: read, beforeLast: time.Now()}
	c.last = read()
	return c
}

// Age returns how long ago a time was. One without a monotonic reading is not trusted.
func (c *Clock) Age(t time.Time) time.Duration {
	if !IsTrusted(t) {
		return Forever
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	age := c.lookForGap().Sub(t)
	for _, g := range c.gaps {
		if t.Before(g.noticed) {
			age = min(age, Forever-g.length) + g.length
		}
	}
	return age
}

// lookForGap returns the present. It brackets each reading, so that a thread that was held up is not taken for a gap.
func (c *Clock) lookForGap() time.Time {
	const shortestGap, mostGaps = time.Millisecond, 64
	before := time.Now()
	reading := c.read()
	after := time.Now()
	passed, _ := reading.since(c.last)
	if missed := max(passed, 0) - after.Sub(c.beforeLast); missed > shortestGap {
		c.gaps = append(c.gaps, gap{after, missed})
	}
	if len(c.gaps) > mostGaps { // moving a gap later can only add to an age
		c.gaps[1].length = min(c.gaps[1].length, Forever-c.gaps[0].length) + c.gaps[0].length
		c.gaps = c.gaps[1:]
	}
	c.last = reading
	c.beforeLast = before
	return after
}

// IsTrusted reports whether a time has a monotonic reading.
func IsTrusted(t time.Time) bool { return t != t.Round(0) } // Equal would ignore that reading.

// Later returns the later of two times. One that is trusted wins over one that is not.
func Later(a, b time.Time) time.Time {
	if isBefore(a, b) {
		return b
	}
	return a
}

// Earlier is the opposite of [Later].
func Earlier(a, b time.Time) time.Time {
	if isBefore(a, b) {
		return a
	}
	return b
}

func isBefore(a, b time.Time) bool {
	if IsTrusted(a) != IsTrusted(b) {
		return IsTrusted(b)
	}
	return a.Before(b)
}
