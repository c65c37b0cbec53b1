// Package permit tells cheaply whether a "valid" that was given earlier may have stopped holding.
//
// A permit never gives a verdict. It only says when to ask the node again, so asking too often is safe and
// asking too seldom is not. It looks at the node's present state, and not at events, so it cannot miss one.
package permit

import (
	"context"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// Node is the part of a node that a verdict rests on. Only IsCurrent may wait.
type Node interface {
	// IsCurrent reports whether the node can judge by the revocations that it holds, asking nobody.
	IsCurrent(ctx context.Context) bool
	IsRevoked(key chain.SignedKey) bool
	// IsPending reports whether a token is named by a revocation that the node has not checked yet.
	IsPending(key chain.SignedKey, token cid.Cid) bool
	State() State
}

// State is read once for a look at many permits.
type State struct {
	Version Version
	// Revocations changes whenever an answer of IsRevoked may have. It is read after HasPending, since a
	// revocation is in force before it stops being pending.
	Revocations uint64
	HasPending  bool
}

// Version changes when the node's owners or pinned keys are replaced, and when tokens leave its store.
type Version struct {
	Owners *chain.Owners
	Keys   *chain.Keys
	Epoch  uint64
}

// Basis is what one verdict rested on.
type Basis struct {
	Node Node
	// Version was read before the verdict began.
	Version  Version
	Chain    *chain.Chain
	JudgedAt time.Time
	Skew     time.Duration
}

// Change is how soon a verdict must be asked for again.
type Change int

const (
	// None means that the verdict holds, as long as the node is current.
	None Change = iota
	// Unlikely means that something has changed which seldom touches a chain.
	Unlikely
	// Likely means that a token of the chain has expired, or is revoked or said to be.
	Likely
	// AlmostSure is the same for a chain in which no token names a second parent.
	AlmostSure
)

// Permit follows one question through its verdicts. It is not safe for concurrent use.
type Permit struct {
	basis Basis
	// The next four are taken from the chain at the first check, which most requests never have.
	tokens     []token
	nextExpiry time.Time // zero if no token has yet to expire
	wasFetched bool
	hasFork    bool
	// revoked has the keys that were seen to be revoked before the latest verdict began. That verdict was
	// valid all the same, by another path through the chain.
	revoked map[chain.SignedKey]bool
	// revocationsSeen is the [State.Revocations] of the last check.
	revocationsSeen uint64
}

type token struct {
	key chain.SignedKey
	cid cid.Cid
}

type contextKey struct{}

// With returns a context in which the node notes the basis of its verdict in p.
func With(ctx context.Context, p *Permit) context.Context {
	return context.WithValue(ctx, contextKey{}, p)
}

// Of returns a context's permit, or nil.
func Of(ctx context.Context) *Permit {
	p, _ := ctx.Value(contextKey{}).(*Permit)
	return p
}

// Note replaces the basis. A nil permit ignores it.
func (p *Permit) Note(basis Basis) {
	if p != nil {
		p.basis = basis
	}
}

// Node returns the node that gave the verdict.
func (p *Permit) Node() Node { return p.basis.Node }

// Check says what has changed since the latest verdict, which must have been valid. After [Likely] or
// [AlmostSure], the caller must get a new verdict or give the permit up: a revocation is reported only once.
func (p *Permit) Check(now time.Time, state State) Change {
	isFirst := p.basis.Chain != nil
	if isFirst {
		p.summarize()
	}
	change := None
	// The store may not have kept what was fetched, and would then not hear of its revocation.
	if p.wasFetched || state.Version != p.basis.Version {
		change = Unlikely
	}
	if !p.nextExpiry.IsZero() && !now.Before(p.nextExpiry) {
		change = Likely
	}
	mayBeNamed := isFirst || state.HasPending || state.Revocations != p.revocationsSeen
	if mayBeNamed && p.isNewlyNamed() {
		change = Likely
	}
	p.revocationsSeen = state.Revocations
	if change == Likely && !p.hasFork {
		return AlmostSure
	}
	return change
}

// isNewlyNamed reports whether a token has a pending revocation, or one in force that was not seen before.
func (p *Permit) isNewlyNamed() (isNamed bool) {
	for _, t := range p.tokens {
		// A revocation is in force before it stops being pending, so this order cannot miss it.
		if p.basis.Node.IsPending(t.key, t.cid) {
			isNamed = true
		}
		if p.basis.Node.IsRevoked(t.key) && !p.revoked[t.key] {
			p.noteRevoked(t.key)
			isNamed = true
		}
	}
	return isNamed
}

func (p *Permit) noteRevoked(key chain.SignedKey) {
	if p.revoked == nil {
		p.revoked = map[chain.SignedKey]bool{}
	}
	p.revoked[key] = true
}

// summarize keeps the little that a check needs, and lets go of the chain.
func (p *Permit) summarize() {
	p.tokens = nil
	p.nextExpiry = time.Time{}
	p.hasFork = false
	for _, t := range p.basis.Chain.Authentic() {
		p.tokens = append(p.tokens, token{t.SignedKey(), t.CID})
		p.hasFork = p.hasFork || len(t.Proofs) > 1
		if t.Expires == nil {
			continue
		}
		expiry := t.Expires.Add(p.basis.Skew)
		isNext := p.nextExpiry.IsZero() || expiry.Before(p.nextExpiry)
		if expiry.After(p.basis.JudgedAt) && isNext {
			p.nextExpiry = expiry
		}
	}
	p.wasFetched = false
	for _, block := range p.basis.Chain.Blocks() {
		if block.Origin == chain.FromNetwork {
			p.wasFetched = true
		}
	}
	p.basis.Chain = nil
}
