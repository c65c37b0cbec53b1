package node

import (
	"context"
	"runtime"
	"slices"
	"sync"

	"github.com/ipfs/go-cid"
)

const (
	// A worker takes up to this many tips at a time, and this many of its chunks may wait to be handed over.
	largestChunk  = 64
	waitingChunks = 32
)

type chunk[T any] struct {
	tips    []cid.Cid
	results []T
	err     error
	done    chan struct{}
}

// inOrder works on the tips on every core, and hands the results to take in the tips' order. Whatever
// became ready while take was busy comes in its next call, so that a slow write makes a larger group.
func inOrder[T any](ctx context.Context, tips []cid.Cid, work func(cid.Cid) (T, error), take func([]T) error) error {
	if len(tips) == 1 {
		result, err := work(tips[0])
		if err != nil {
			return err
		}
		return take([]T{result})
	}
	ctx, cancel := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	defer cancel()
	workers := runtime.GOMAXPROCS(0)
	ordered, open := make(chan *chunk[T], waitingChunks), make(chan *chunk[T], waitingChunks+1)
	tasks.Go(func() {
		defer close(ordered)
		defer close(open)
		for part := range slices.Chunk(tips, min(largestChunk, len(tips)/(4*workers)+1)) {
			next := &chunk[T]{tips: part, done: make(chan struct{})}
			select {
			case ordered <- next:
				open <- next
			case <-ctx.Done():
				return
			}
		}
	})
	for range workers {
		tasks.Go(func() {
			for next := range open {
				next.run(ctx, work)
			}
		})
	}
	if err := takeInOrder(ordered, take); err != nil {
		return err
	}
	return ctx.Err()
}

func (c *chunk[T]) run(ctx context.Context, work func(cid.Cid) (T, error)) {
	defer close(c.done)
	c.results = make([]T, len(c.tips))
	for i := 0; i < len(c.tips) && c.err == nil; i++ {
		if c.err = ctx.Err(); c.err == nil {
			c.results[i], c.err = work(c.tips[i])
		}
	}
}

func takeInOrder[T any](ordered <-chan *chunk[T], take func([]T) error) error {
	var ready []T
	flush := func() (err error) {
		if len(ready) > 0 {
			err, ready = take(ready), nil
		}
		return err
	}
	for next := range ordered {
		if !next.isDone() || len(ready) >= largestChunk*waitingChunks/2 {
			if err := flush(); err != nil {
				return err
			}
		}
		if <-next.done; next.err != nil {
			return next.err
		}
		ready = append(ready, next.results...)
	}
	return flush()
}

func (c *chunk[T]) isDone() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}
