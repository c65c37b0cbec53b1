package node

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node/internal/intake"
	"github.com/cacaonode/cacaonode/store"
)

// ledger shows the node's revocations to its peers. intake.go has the methods that take theirs.
type ledger struct{ *Node }

var (
	_ exchange.Reconciler = ledger{}
	_ exchange.Syncer     = ledger{}
)

// Sync keeps a replica from answering a peer by what it knew a moment ago.
func (l ledger) Sync(ctx context.Context) error { return l.store.Sync(ctx) }

func (l ledger) After(ctx context.Context, text string, limit int) ([]exchange.LogEntry, error) {
	var cursor store.Cursor
	_ = json.Unmarshal([]byte(text), &cursor) // anything else means the start
	var entries []exchange.LogEntry
	for len(entries) < limit {
		next, moved, err := l.store.NextRevocation(ctx, cursor)
		if err != nil || !next.Defined() {
			return entries, err
		}
		cursor = moved
		encoded, err := json.Marshal(cursor)
		if err != nil {
			return nil, err
		}
		entry := exchange.LogEntry{CID: next, Cursor: string(encoded)}
		// One that damage took is listed all the same. The peer then knows that it lacks it, and gets the rest.
		if t, err := l.store.Token(ctx, next); err == nil {
			entry.Targets = t.Revokes
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func (l ledger) About(_ context.Context, keys []chain.SignedKey) (revocations []cid.Cid, _ error) {
	listed := cid.NewSet()
	for _, key := range keys {
		if by, _ := l.store.RevocationOf(key); by.Defined() && listed.Visit(by) {
			revocations = append(revocations, by)
		}
	}
	return revocations, nil
}

func (l ledger) Claims(keys []chain.SignedKey) (claims []exchange.Claim) {
	for _, key := range keys {
		pending := l.store.PendingAbout(key, cid.Undef) // first, since it ends only once the revocation is in force
		if by, isOwn := l.store.RevocationOf(key); by.Defined() {
			claims = append(claims, exchange.Claim{Revocation: chain.Revocation{By: by, Key: key}, IsOwn: isOwn, IsInForce: true})
		} else if by, _ := l.store.RevokedBy(context.Background(), key); by.Defined() { // it has just left the cache
			claims = append(claims, exchange.Claim{Revocation: chain.Revocation{By: by, Key: key}})
		} else if len(pending) > 0 {
			claims = append(claims, exchange.Claim{Revocation: pending[0].Revocation})
		}
	}
	return claims
}

func (l ledger) Bundle(ctx context.Context, revocation cid.Cid) ([]byte, error) {
	proof, err := l.store.Proof(ctx, revocation)
	if err != nil {
		return nil, err
	}
	var car bytes.Buffer
	if err := bundle.Write(&car, bundle.CARv1, []cid.Cid{revocation}, bundle.Each(proof)); err != nil {
		return nil, err
	}
	return car.Bytes(), nil
}

func (l ledger) Trace(ctx context.Context, tips []cid.Cid, limit int) (tokens []cid.Cid, keys []chain.SignedKey, err error) {
	c, err := l.newCall(ctx, Options{Offline: true, Lenient: new(true)})
	c.rules.Budget = chain.NewBudget(0, c.rules.Limits) // any peer may ask about any tips
	listed, read := cid.NewSet(), 0
	for i := 0; i < len(tips) && err == nil && read < limit; i++ {
		if listed.Has(tips[i]) {
			continue
		}
		loaded, loadErr := c.load(ctx, tips[i])
		if err = errors.Join(loadErr, ctx.Err()); err != nil {
			break
		}
		for _, block := range loaded.Blocks() {
			if read++; listed.Visit(block.CID) {
				tokens = append(tokens, block.CID)
			}
		}
		keys = append(keys, loaded.SignedKeys()...)
	}
	return slices.Clip(tokens[:min(len(tokens), limit)]), keys[:min(len(keys), limit)], err
}

func (l ledger) EffectsSince(count int) []chain.Revocation { return l.store.EffectsSince(count) }

func (l ledger) Unproven(ctx context.Context) ([]cid.Cid, error) { return l.store.Unproven(ctx) }

func (l ledger) Pending(peer string) (effects []chain.Revocation) {
	for _, p := range l.store.Pending() {
		if p.Peer == peer {
			effects = append(effects, p.Revocation)
		}
	}
	return effects
}

func (l ledger) AddPending(ctx context.Context, peer string, effects []chain.Revocation) error {
	pending := make([]store.Pending, len(effects))
	for i, effect := range effects {
		pending[i] = store.Pending{Revocation: effect, Peer: peer}
	}
	_, err := l.intake.Take(ctx, intake.Arrival{From: intake.ConfiguredPeer, Unchecked: pending})
	return err
}

func (l ledger) Cursor(ctx context.Context, peer string) (string, error) {
	return l.store.PeerCursor(ctx, peer)
}

func (l ledger) SetCursor(ctx context.Context, peer, cursor string) error {
	return l.store.SetPeerCursor(ctx, peer, cursor)
}
