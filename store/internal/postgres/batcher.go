package postgres

import (
	"context"
	"sync"
)

// Batcher lets concurrent callers share a round trip. One batch runs at a time, and a caller joins only one
// that has not begun, so its answer is never older than its question.
type Batcher[In, Out any] struct {
	run func([]In) ([]Out, error)

	mutex     sync.Mutex
	waiting   []*batch[In, Out]
	isRunning bool
}

type batch[In, Out any] struct {
	items   []In
	results []Out
	err     error
	done    chan struct{}
}

const largestBatch = 512

// NewBatcher takes a function that gives a result for each item, and ends in bounded time.
func NewBatcher[In, Out any](run func([]In) ([]Out, error)) *Batcher[In, Out] {
	return &Batcher[In, Out]{run: run}
}

// Do returns the results of some items.
func (b *Batcher[In, Out]) Do(ctx context.Context, items ...In) ([]Out, error) {
	b.mutex.Lock()
	if len(b.waiting) == 0 || len(b.waiting[len(b.waiting)-1].items) >= largestBatch {
		b.waiting = append(b.waiting, &batch[In, Out]{done: make(chan struct{})})
	}
	joined := b.waiting[len(b.waiting)-1]
	first := len(joined.items)
	if joined.items = append(joined.items, items...); !b.isRunning {
		b.isRunning = true
		go b.drain()
	}
	b.mutex.Unlock()
	select {
	case <-joined.done:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if joined.err != nil {
		return nil, joined.err
	}
	return joined.results[first : first+len(items)], nil
}

func (b *Batcher[In, Out]) drain() {
	for next := b.take(); next != nil; next = b.take() {
		if next.results, next.err = b.run(next.items); next.err != nil {
			b.failBacklog(next.err)
		}
		close(next.done)
	}
}

func (b *Batcher[In, Out]) take() (next *batch[In, Out]) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.isRunning = len(b.waiting) > 0; b.isRunning {
		next, b.waiting = b.waiting[0], b.waiting[1:]
	}
	return next
}

// failBacklog keeps the queue from growing while each batch takes its whole timeout. The newest gets its own try.
func (b *Batcher[In, Out]) failBacklog(err error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for ; len(b.waiting) > 1; b.waiting = b.waiting[1:] {
		b.waiting[0].err = err
		close(b.waiting[0].done)
	}
}
