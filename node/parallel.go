package node

import (
	"context"
	"runtime"
	"slices"
	"sync"

	"github.com/ipfs/go-cid"
)

const (
	// A worker takes up to this many tips at a time, and this many of its shares may wait to be handed over.
	largestShare  = 64
	waitingShares = 32
)

type share[T any] struct {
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
	ordered, open := make(chan *share[T], waitingShares), make(chan *share[T], waitingShares+1)
	tasks.Go(func() {
		defer close(ordered)
		defer close(open)
		for part := range slices.Chunk(tips, min(largestShare, len(tips)/(4*workers)+1)) {
			next := &share[T]{tips: part, done: make(chan struct{})}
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
	if err := handOver(ordered, take); err != nil {
		return err
	}
	return ctx.Err()
}

func (l *share[T]) run(ctx context.Context, work func(cid.Cid) (T, error)) {
	defer close(l.done)
	l.results = make([]T, len(l.tips))
	for i := 0; i < len(l.tips) && l.err == nil; i++ {
		if l.err = ctx.Err(); l.err == nil {
			l.results[i], l.err = work(l.tips[i])
		}
	}
}

func handOver[T any](ordered <-chan *share[T], take func([]T) error) error {
	var ready []T
	flush := func() (err error) {
		if len(ready) > 0 {
			err, ready = take(ready), nil
		}
		return err
	}
	for next := range ordered {
		if !next.isDone() || len(ready) >= largestShare*waitingShares/2 {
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

func (l *share[T]) isDone() bool {
	select {
	case <-l.done:
		return true
	default:
		return false
	}
}
