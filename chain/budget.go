package chain

// Limits bound one verdict, but an input may have thousands of tips that each come near them. So its tips share
// one budget, and what they have read. A tip has a small allowance of its own, and only draws on the budget for
// more: costly tips cannot starve the ordinary ones beside them. A tip that finds the budget spent is TooLarge.

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Budget bounds the work on all the UCAN 1.0 tips of one input. It never stops a revocation. It is safe for
// concurrent use by callers that have the same [Limits].
type Budget struct {
	left atomic.Int64

	mutex                    sync.RWMutex
	memos                    map[cid.Cid]memo
	memoBytes, mostMemoBytes int
}

const (
	// budgetPerByte lets the tips' chains together be 64 times the input's size, as in other formats.
	budgetPerByte = 64 * loadingCost
	// allowance is what a tip may spend by itself on each of loading, searching and judging.
	allowance = 128 << 10
)

var errBudgetSpent = fault.TooLarge.Errorf(
	"the input's tips together cost too much for its size (limits.compared_bytes); ask about fewer at a time")

// NewBudget returns the budget for an input of so many bytes.
func NewBudget(inputBytes int64, limits Limits) *Budget {
	const most = math.MaxInt64 / 4
	limits = limits.OrDefaults()
	b := &Budget{memos: map[cid.Cid]memo{}, mostMemoBytes: limits.ChainBytes}
	b.left.Store(min(int64(limits.ComparedBytes), most) + budgetPerByte*min(inputBytes, most/budgetPerByte))
	return b
}

// account is what one piece of work may spend. The zero account has no bound.
type account struct {
	budget  *Budget
	left    int
	isSpent bool // for good, so that work which was cut short is never taken up again
}

func (b *Budget) newAccount() account { return account{budget: b, left: allowance} }

// spend reports whether the cost is covered.
func (a *account) spend(cost int) bool {
	const leastDrawn = 16 << 10 // so that the cores seldom meet at the budget
	if a.budget == nil || a.isSpent {
		return !a.isSpent
	}
	a.left -= cost
	if a.left < 0 {
		drawn := max(-a.left, leastDrawn)
		a.left += drawn
		a.isSpent = a.budget.left.Add(-int64(drawn)) < 0
	}
	return !a.isSpent
}

// memo is what some tip has made of a block, which therefore fits its CID or has no token.
type memo struct {
	block     Block
	token     *Token // nil unless it decodes; only an outline unless isChecked
	flaw      error
	isChecked bool // token and flaw are what authenticate gave
}

func (b *Budget) recall(id cid.Cid) (known memo, ok bool) {
	if b == nil {
		return memo{}, false
	}
	b.mutex.RLock()
	defer b.mutex.RUnlock()
	known, ok = b.memos[id]
	return known, ok
}

// remember starts afresh when it is full. Whatever is then read again is charged again.
func (b *Budget) remember(m memo) {
	const overhead = 2 << 10 // about the size of a decoded token, beyond its text
	if b == nil {
		return
	}
	size := overhead + len(m.block.Data)
	if m.token != nil {
		size += m.token.size()
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.memoBytes+size > b.mostMemoBytes {
		clear(b.memos)
		b.memoBytes = 0
	}
	if known, ok := b.memos[m.block.CID]; !ok || !known.isChecked {
		b.memos[m.block.CID] = m
		b.memoBytes += size
	}
}
