// Package budget shares a number of bytes among the bodies of requests.
//
// Half is for the bodies themselves. Each pays as its bytes arrive, so a slow sender holds only what it has
// sent, and is refused when there is no room, since half-arrived bodies that waited would wait for each other.
// The other half is for decoding. Only whole bodies claim that, so they can queue for it.
package budget

import (
	"context"
	"errors"

	"golang.org/x/sync/semaphore"
)

const (
	// A body up to this size, as nearly every presentation is, is bounded by the number of requests alone.
	largestFree = 64 << 10
	// Bodies up to this size have an eighth of the budget to themselves.
	largestMedium = 1 << 20
	// decodingFactor is the memory that a byte may take on its way through character sets, base64 and parsing.
	decodingFactor = 8
)

// ErrSpent means that other bodies have the room.
var ErrSpent = errors.New("the budget is spent")

// Budget is safe for concurrent use.
type Budget struct{ medium, large lane }

// lane serves the bodies of one range of sizes. One that needs more than all of it takes all of it.
type lane struct {
	size               int64 // of each of the two
	arriving, decoding *semaphore.Weighted
}

// New returns a budget of so many bytes.
func New(bytes int64) *Budget {
	medium := bytes / 8
	return &Budget{newLane(medium), newLane(bytes - medium)}
}

func newLane(bytes int64) lane {
	half := max(bytes/2, 1)
	return lane{half, semaphore.NewWeighted(half), semaphore.NewWeighted(half)}
}

func (b *Budget) laneFor(size int64) *lane {
	switch {
	case size <= largestFree:
		return nil
	case size <= largestMedium:
		return &b.medium
	}
	return &b.large
}

// Claim is one body's part of a budget.
type Claim struct {
	budget            *Budget
	lane              *lane
	arrived, decoding int64
}

// Claim returns a claim that holds nothing yet.
func (b *Budget) Claim() *Claim { return &Claim{budget: b} }

// GrowTo pays for all that has arrived so far, or returns [ErrSpent].
func (c *Claim) GrowTo(size int64) error {
	if !c.enterLane(size) {
		return nil
	}
	more := min(size, c.lane.size) - c.arrived
	if !c.lane.arriving.TryAcquire(more) {
		return ErrSpent
	}
	c.arrived += more
	return nil
}

// AwaitDecoding waits for the room to work on a whole body.
func (c *Claim) AwaitDecoding(ctx context.Context, size int64) error {
	if !c.enterLane(size) {
		return nil
	}
	need := min(size*decodingFactor, c.lane.size)
	err := c.lane.decoding.Acquire(ctx, need)
	if err == nil {
		c.decoding = need
	}
	return err
}

// EndDecoding gives back the room for decoding, and keeps that for the body itself.
func (c *Claim) EndDecoding() {
	if c.lane != nil {
		c.lane.decoding.Release(c.decoding)
	}
	c.decoding = 0
}

func (c *Claim) enterLane(size int64) (mustPay bool) {
	if next := c.budget.laneFor(size); next != c.lane {
		c.Release()
		c.lane = next
	}
	return c.lane != nil
}

// Release gives back all that the claim holds. It may be called again.
func (c *Claim) Release() {
	if c.lane != nil {
		c.lane.arriving.Release(c.arrived)
		c.lane.decoding.Release(c.decoding)
	}
	c.lane, c.arrived, c.decoding = nil, 0, 0
}
