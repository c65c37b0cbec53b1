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
	spent    map[Key]struct{}
	bySecond map[int64][]Key
	oldest   int64 // in bySecond, or the greatest number if that is empty
	floor    int64 // the latest second that is refused
}

func newTable() table {
	return table{spent: map[Key]struct{}{}, bySecond: map[int64][]Key{}, oldest: math.MaxInt64}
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
	t.spent[key], t.bySecond[second], t.oldest = struct{}{}, append(t.bySecond[second], key), min(t.oldest, second)
}

// trim forgets the seconds before one, and more until at most capacity nonces are left.
func (t *table) trim(before int64, capacity int) {
	for t.oldest < before || len(t.spent) > capacity {
		for _, key := range t.bySecond[t.oldest] {
			delete(t.spent, key)
		}
		delete(t.bySecond, t.oldest)
		t.floor, t.oldest = max(t.floor, t.oldest), math.MaxInt64
		for second := range t.bySecond {
			t.oldest = min(t.oldest, second)
		}
	}
}
