// Package nonces remembers which nonces are spent, in memory and in a log that outlasts the process.
//
// A nonce that was accepted is either remembered, or dated in a second that is refused. Those seconds follow from
// the dates of the nonces and not from the clock. So a wrong clock lets no replay through, and once it is put
// right, the present is refused only if nonces with that very date are gone.
package nonces

import (
	"errors"
	"math"
)

var (
	// ErrSpent means that the nonce was accepted before.
	ErrSpent = errors.New("the nonce has been used")
	// ErrTooOld means that the nonce is dated like some that were forgotten or lost, so it may have been used.
	ErrTooOld = errors.New("the nonce is older than those that are remembered")
)

// Key is a hash of a nonce and whatever it is unique within.
type Key [16]byte

// table forgets a whole second at a time, oldest first, and refuses every second that it has forgotten.
type table struct {
	spent     map[Key]int64 // a log may have a key again, from after it was forgotten
	bySecond  map[int64][]Key
	oldest    int64 // in bySecond, or the greatest number if that is empty
	forgotten spans
}

func newTable() table {
	return table{spent: map[Key]int64{}, bySecond: map[int64][]Key{}, oldest: math.MaxInt64}
}

func (t *table) check(key Key, second int64) error {
	if _, isSpent := t.spent[key]; isSpent {
		return ErrSpent
	}
	if second <= 0 || t.forgotten.covers(second, 0) {
		return ErrTooOld
	}
	return nil
}

func (t *table) add(key Key, second int64) {
	t.spent[key] = max(t.spent[key], second)
	t.bySecond[second] = append(t.bySecond[second], key)
	t.oldest = min(t.oldest, second)
}

// Bounds says what to forget: the nonces made before Horizon, and the oldest of those past Capacity. None
// from the second before Now on is forgotten, or a flood that is dated ahead would shut out the present.
type Bounds struct {
	Now, Horizon int64
	Capacity     int
}

func (t *table) trim(b Bounds) {
	for t.oldest < b.Horizon || t.isOverfull(b.Now, b.Capacity) {
		t.forgetOldest(b.Now, min(t.oldest, b.Horizon))
	}
}

func (t *table) isOverfull(now int64, capacity int) bool {
	return len(t.spent) > capacity && t.oldest < now-1
}

// forgetOldest drops the oldest second, and refuses all from refuseFrom up to it.
func (t *table) forgetOldest(now, refuseFrom int64) {
	for _, key := range t.bySecond[t.oldest] {
		if t.spent[key] == t.oldest {
			delete(t.spent, key)
		}
	}
	delete(t.bySecond, t.oldest)
	t.forgotten = t.forgotten.with(now, span{refuseFrom, t.oldest})
	t.oldest = math.MaxInt64
	for second := range t.bySecond {
		t.oldest = min(t.oldest, second)
	}
}
