package revocation

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/cacaonode/cacaonode/chain"
)

const keysAtOnce = 8192

var protocols = map[Dialect]protocol.ID{Digests: DigestProtocol, Log: LogProtocol}

// ErrBehind comes with claims that may not be all, since the peer knows itself to be behind.
var ErrBehind = errors.New("it is behind a peer of its own")

var errNotServing = errors.New("the peer is not serving revocations")

// Asker puts a verdict's questions to one peer. Callers queue for a slot, or the peer would refuse their
// streams. The timeout starts once a caller has one.
type Asker struct {
	remote  *remote
	timeout time.Duration
}

// Ask returns an asker for a connected peer.
func (e *Exchange) Ask(id peer.ID, timeout time.Duration) Asker {
	return Asker{e.remote(id), timeout}
}

func (a Asker) withSlot(ctx context.Context, talk func(context.Context, Dialect) error) error {
	dialect := a.remote.DialectOf(a.remote.id)
	slots := a.remote.questionSlots[dialect]
	if slots == nil {
		return errNotServing
	}
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, a.timeout)
	defer cancel()
	err := talk(ctx, dialect)
	if err != nil && ctx.Err() != nil {
		return errors.New("it did not answer in time")
	}
	return err
}

// Reply is what a peer knows against some keys.
type Reply struct {
	// Claims of a peer of the first release do not say which key a revocation ends, and all count as its own.
	Claims []Claim
	// LevelWith is when the peer was last level with other nodes, on this node's clock. It holds for those keys only.
	LevelWith map[peer.ID]time.Time
}

// Claims asks what the peer knows against some keys and, if they are wanted, for its ages.
func (a Asker) Claims(ctx context.Context, keys []chain.SignedKey, wantsAges bool) (said Reply, behind error) {
	var request *reportRequest
	if wantsAges {
		request = &reportRequest{}
	}
	for keys := range slices.Chunk(keys, keysAtOnce) {
		err := a.withSlot(ctx, func(ctx context.Context, dialect Dialect) error {
			if dialect == Digests {
				asked := time.Now()
				got, err := a.remote.ask(ctx, DigestProtocol, question{Claims: bytesOf(keys), Report: request})
				said.Claims = append(said.Claims, claimsIn(got)...)
				if got.Behind {
					behind = ErrBehind
				}
				if got.Report != nil && request != nil {
					said.LevelWith = map[peer.ID]time.Time{}
					for id, mark := range marksOf(got.Report.Ages, asked) {
						said.LevelWith[id] = mark.at
					}
				}
				request = nil // only the first answer's ages are as old as all the claims
				return err
			}
			got, err := a.remote.ask(ctx, LogProtocol, question{About: bytesOf(keys)})
			if len(got.About) > len(keys) {
				return errMalformed
			}
			for _, by := range got.About {
				said.Claims = append(said.Claims, Claim{Revocation: chain.Revocation{By: by}, IsOwn: true})
			}
			return err
		})
		if err != nil {
			return Reply{}, err
		}
	}
	return said, behind
}

func claimsIn(a answer) (claims []Claim) {
	for i, effect := range slices.Concat(effectsIn(a.Effects), effectsIn(a.Others)) {
		claims = append(claims, Claim{Revocation: effect, IsOwn: i < len(a.Effects)})
	}
	return claims
}

// Trace is a peer's account of some chains.
type Trace struct {
	// Tokens is a hint of what they name, nearest first.
	Tokens []cid.Cid
	// Claims is all that the peer knows against Keys.
	Keys   []chain.SignedKey
	Claims []Claim
}

// Trace needs a peer that levels by digest.
func (a Asker) Trace(ctx context.Context, tips []cid.Cid) (trace Trace, err error) {
	err = a.withSlot(ctx, func(ctx context.Context, _ Dialect) error {
		got, err := a.remote.ask(ctx, DigestProtocol, question{Trace: tips[:min(len(tips), mostTips)]})
		if len(got.Tokens) > mostTraced || len(got.Keys) > mostTraced {
			return errMalformed
		}
		trace = Trace{slices.DeleteFunc(got.Tokens, func(c cid.Cid) bool { return !isUsableCID(c) }), keysIn(got.Keys), claimsIn(got)}
		return err
	})
	return trace, err
}

// Bundle fetches one revocation's bundle.
func (a Asker) Bundle(ctx context.Context, revocation cid.Cid) (bundle []byte, err error) {
	err = a.withSlot(ctx, func(ctx context.Context, dialect Dialect) error {
		got, err := a.remote.ask(ctx, protocols[dialect], question{Get: &revocation})
		bundle = got.Bundle
		return err
	})
	return bundle, err
}
