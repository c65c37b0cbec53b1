package guard

import (
	"context"
	"errors"
	"math"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cacaonode/cacaonode/node/internal/caller"
)

// budgets are separate because anyone can make a key and spend any of them. A request that needs none of
// them is never held up.
type budgets struct {
	contracts, fetches budget
	// memory and disk count the bytes of the bodies that are held.
	memory *semaphore.Weighted
	disk   *diskRoom
}

func newBudgets(maxBody int) budgets {
	return budgets{
		contracts: make(budget, 64),
		fetches:   make(budget, 128),
		memory:    semaphore.NewWeighted(64 << 20),
		disk:      newDiskRoom(64 * min(int64(maxBody), math.MaxInt64/64)),
	}
}

// budget has an item for each request that is drawing on it.
type budget chan struct{}

// longestBudgetWait lets a burst through that is larger than a budget, but quickly served.
const longestBudgetWait = time.Second

func (b budget) take(ctx context.Context) error {
	select {
	case b <- struct{}{}:
		return nil
	default:
	}
	select {
	case b <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(longestBudgetWait):
		return refusef(overloaded, "too many requests like this one are waiting; try again")
	}
}

func (b budget) release() { <-b }

// withinBudget draws on a budget only once work has to wait for a peer or an endpoint.
func withinBudget[T any](ctx context.Context, b budget, work func(context.Context) (T, error)) (T, error) {
	w := &budgetedCaller{ctx: ctx, budget: b}
	defer w.end()
	result, err := work(caller.With(ctx, w))
	if refused := w.WaitRefusal(); refused != nil {
		return *new(T), refused
	}
	return result, err
}

// budgetedCaller is the node's [caller.Caller].
type budgetedCaller struct {
	budget budget

	mutex   sync.Mutex
	ctx     context.Context // nil once the work has ended
	holds   bool
	refusal error
}

func (w *budgetedCaller) MayWait() error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.ctx == nil {
		return context.Canceled
	}
	if !w.holds && w.refusal == nil {
		w.refusal = w.budget.take(w.ctx)
		w.holds = w.refusal == nil
	}
	return w.refusal
}

func (w *budgetedCaller) WaitRefusal() error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.refusal
}

func (*budgetedCaller) MayRestore() error { return errors.New("the guard restores no backup") }

func (w *budgetedCaller) end() {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.ctx = nil; w.holds {
		w.budget.release()
	}
}
