// Package nonces remembers which nonces are spent, in memory and in a log that outlasts the process.
package nonces

import (
	"errors"
	"math"
)

var (
	// ErrSpent means that the nonce was accepted before.
	ErrSpent = errors.New("the nonce has been used")
	// ErrTooOld means that the nonce is no newer than some that were forgotten, so it may have been used.
	ErrTooOld = errors.New("the nonce is older than those that are remembered")
)

// Key is a hash of a nonce and whatever it is unique within.
type Key [16]byte

// table forgets a whole second at a time, oldest first, and refuses every second that it has forgotten.
type table struct {
	spent    map[Key]int64 // a log may have a key again, from after it was forgotten
	bySecond map[int64][]Key
	oldest   int64 // in bySecond, or the greatest number if that is empty
	floor    int64 // the latest second that is refused
}

func newTable() table {
	return table{spent: map[Key]int64{}, bySecond: map[int64][]Key{}, oldest: math.MaxInt64}
}

func (t *table) check(key Key, second int64) error {
	if _, isSpent := t.spent[key]; isSpent {
		return ErrSpent
	}
	if second <= t.floor {
		return ErrTooOld
	}
	return nil
}

func (t *table) add(key Key, second int64) {
	t.spent[key], t.bySecond[second], t.oldest = max(t.spent[key], second), append(t.bySecond[second], key), min(t.oldest, second)
}

// Bounds says what to forget: the nonces made before Horizon, and the oldest of those past Capacity. None
// from the second before Now on is forgotten, or a flood that is dated ahead would shut out the present.
type Bounds struct {
	Now, Horizon int64
	Capacity     int
}

func (t *table) trim(b Bounds) {
	for t.oldest < b.Horizon || len(t.spent) > b.Capacity && t.oldest < b.Now-1 {
		for _, key := range t.bySecond[t.oldest] {
			if t.spent[key] == t.oldest {
				delete(t.spent, key)
			}
		}
		delete(t.bySecond, t.oldest)
		t.floor, t.oldest = max(t.floor, t.oldest), math.MaxInt64
		for second := range t.bySecond {
			t.oldest = min(t.oldest, second)
		}
	}
}
