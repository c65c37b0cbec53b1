package revocation

import (
	"context"
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
)

// Standing is exchange.Standing, which says what each field means.
type Standing struct {
	HasPeers                      bool
	LevelAt                       time.Time
	IsBehind, HasPending, IsReady bool
}

// Standing is cheap enough for every verdict.
func (e *Exchange) Standing() Standing {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	s := Standing{IsReady: true}
	for _, r := range e.configured {
		if r.levelAt.After(s.LevelAt) {
			s.LevelAt = r.levelAt
		}
		s.HasPeers = s.HasPeers || !r.isBitswapOnly
		s.HasPending = s.HasPending || len(r.pending) > 0 || len(r.relayed.via) > 0
		s.IsBehind = s.IsBehind || r.mayBeAhead()
		cannotAnswer := r.mayBeAhead() && r.hasFailed || r.isShownBehind()
		s.IsReady = s.IsReady && r.isFirstExchangeOver && !cannotAnswer
	}
	return s
}

// LevelTimes returns when the node was last level with each configured peer, if it has been.
func (e *Exchange) LevelTimes() map[string]time.Time {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	times := map[string]time.Time{}
	for _, r := range e.configured {
		if !r.levelAt.IsZero() {
			times[r.id.String()] = r.levelAt
		}
	}
	return times
}

// LevelWithAnyone is when the node was last level with any peer, or zero.
func (e *Exchange) LevelWithAnyone() time.Time {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	return e.levelAt
}

// AwaitReady returns once the first exchanges are over, or ctx ends.
func (e *Exchange) AwaitReady(ctx context.Context) {
	for _, r := range e.configured {
		select {
		case <-r.firstExchangeOver:
		case <-ctx.Done():
		}
	}
}

// Unreachable says that dialling a configured peer failed. The node then answers from what it knows, unless
// it knows that the peer has more.
func (e *Exchange) Unreachable(id peer.ID) {
	r := e.remote(id)
	r.withLock(func() {
		r.needsExchange, r.hasFailed = false, true
		r.endFirstExchange()
	})
}

// MayBeAhead reports whether a peer must be asked about every chain.
func (e *Exchange) MayBeAhead(id peer.ID) bool {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	return slices.ContainsFunc(e.configured, func(r *remote) bool { return r.id == id && r.mayBeAhead() })
}

// Holder is a configured peer that has named a revocation which is not taken.
type Holder struct {
	Peer       peer.ID
	Revocation cid.Cid
}

// HoldersAgainst returns what is pending against a token, by its key or its CID.
func (e *Exchange) HoldersAgainst(key chain.SignedKey, token cid.Cid) (holders []Holder) {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	for _, r := range e.configured {
		named := slices.Concat(r.byKey[key], r.byTarget[token], r.relayed.byKey[key], r.relayed.byTarget[token])
		for _, by := range named {
			holders = append(holders, Holder{r.id, by})
		}
	}
	return holders
}
