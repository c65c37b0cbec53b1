package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// putRevocation makes a revocation the store's own. Its effects and its place in the log are never
// deleted (rule 17).
func (w *writer) putRevocation(by cid.Cid, effects []chain.Revocation) {
	w.spare(by)
	isNew := w.appendToLog(by)
	for _, effect := range effects {
		isNew = w.addEffect(effect, false) || isNew
	}
	for _, effect := range w.store.effects.cachedEffectsOf(by) {
		w.dropCachedEffect(effect)
	}
	for _, p := range w.store.pending.of(by) {
		w.deletePending(p)
	}
	if isNew {
		w.added.Revocations = append(w.added.Revocations, by)
	} else if key := cidKey(unprovenSpace, by); w.has(key) {
		w.delete(key)
	}
}

func (w *writer) appendToLog(by cid.Cid) (isNew bool) {
	if !w.add(cidKey(loggedSpace, by), nil) {
		return false
	}
	if w.totals.LogID == "" {
		w.totals.LogID = rand.Text()
	}
	w.totals.Revocations++
	w.put(logKey(uint64(w.totals.Revocations)), by.Bytes())
	return true
}

func (w *writer) addEffect(effect chain.Revocation, isCached bool) (isNew bool) {
	key := effectKey(effect, isCached)
	if isNew = w.add(key, nil) && !w.store.replica.isInDigest(effect, isCached); isNew {
		w.totals.Effects.toggle(key)
		w.effects = append(w.effects, change{key: key})
	}
	return isNew
}

func (w *writer) dropCachedEffect(effect chain.Revocation) {
	if key := effectKey(effect, true); w.has(key) {
		w.delete(key)
		w.totals.Effects.toggle(key)
		w.effects = append(w.effects, change{key, true})
	}
}

// restoreEffect puts back an effect of which only the key is known.
func (w *writer) restoreEffect(key string) {
	effect, isCached := effectIn(key)
	if w.addEffect(effect, isCached); !isCached && effect.By != unknownRevocation {
		w.appendToLog(effect.By)
	}
}

// RevokedBy makes the store a [chain.Revocations]. It never fails.
func (s *Store) RevokedBy(_ context.Context, key chain.SignedKey) (cid.Cid, error) {
	return s.effects.revokedBy(key), nil
}

// RevocationEpoch changes whenever an answer of [Store.RevokedBy] may have.
func (s *Store) RevocationEpoch() uint64 {
	s.effects.mutex.RLock()
	defer s.effects.mutex.RUnlock()
	return s.effects.changes
}

// RevocationOf returns a stored revocation of a key, or cid.Undef, and whether it is the store's own
// rather than a cached one.
func (s *Store) RevocationOf(key chain.SignedKey) (by cid.Cid, isOwn bool) {
	s.effects.mutex.RLock()
	defer s.effects.mutex.RUnlock()
	if by, isOwn = s.effects.ownByKey[key]; !isOwn && s.effects.cachedByKey[key] != nil {
		by = s.effects.cachedByKey[key][0].By
	}
	return by, isOwn
}

// EffectsSince returns the effects of the store's own revocations, leaving out the first so many. While
// the store is open the list only grows. Do not change it.
func (s *Store) EffectsSince(count int) []chain.Revocation { return s.effects.ownSince(count) }

// RevocationCount is the figure in [Store.Stats], without measuring the disk.
func (s *Store) RevocationCount() int64 { return s.totals.Load().Revocations }

// HasRevocation reports whether a revocation is one of the store's own.
func (s *Store) HasRevocation(ctx context.Context, c cid.Cid) (bool, error) {
	if !fitsKey(c) {
		return false, nil
	}
	return s.has(ctx, cidKey(loggedSpace, c))
}

// Proof returns the blocks that a revocation in force, own or cached, rests on, as
// [chain.RevocationProof] does.
func (s *Store) Proof(ctx context.Context, revocation cid.Cid) ([]chain.Block, error) {
	if isOwn, err := s.HasRevocation(ctx, revocation); err != nil {
		return nil, err
	} else if !isOwn && s.effects.cachedEffectsOf(revocation) == nil {
		return nil, ErrNotFound
	}
	return chain.RevocationProof(ctx, s, revocation, noLimits)
}

// Unproven returns the revocations that [Store.Check] found to have lost some of their proof. They keep
// their effect, but cannot be passed on until they are stored again.
func (s *Store) Unproven(ctx context.Context) (revocations []cid.Cid, err error) {
	err = s.scanCIDs(ctx, unprovenSpace, func(c cid.Cid) error {
		revocations = append(revocations, c)
		return nil
	})
	return revocations, err
}

// Preload does nothing.
//
// Deprecated: [Open] reads the revoked keys into memory.
func (*Store) Preload(context.Context) error { return nil }

// Cursor is a place in one store's log of revocations: the entry that was read last.
type Cursor struct {
	Log      string `json:"log"`
	Sequence uint64 `json:"sequence"`
	// Last is that entry's CID. It exposes a log that was restored from an older copy and has grown again.
	Last string `json:"last"`
}

// NextRevocation returns the revocation after a cursor and the cursor to go on from, or cid.Undef at
// the end. A cursor that does not fit this store's log starts at its beginning.
func (s *Store) NextRevocation(ctx context.Context, after Cursor) (cid.Cid, Cursor, error) {
	id := s.totals.Load().LogID
	last, err := s.cidAt(ctx, logKey(after.Sequence))
	if err != nil {
		return cid.Undef, after, err
	}
	if after.Log != id || !last.Defined() || last.String() != after.Last {
		after = Cursor{Log: id}
	}
	next, err := s.cidAt(ctx, logKey(after.Sequence+1))
	if !next.Defined() {
		return cid.Undef, after, err
	}
	return next, Cursor{id, after.Sequence + 1, next.String()}, nil
}

// cidAt returns the CID that is a key's value, or cid.Undef if there is no such key.
func (s *Store) cidAt(ctx context.Context, key string) (cid.Cid, error) {
	data, err := s.get(ctx, key)
	if errors.Is(err, ErrNotFound) {
		return cid.Undef, nil
	} else if err != nil {
		return cid.Undef, err
	}
	c, err := cid.Cast(data)
	if err != nil {
		return cid.Undef, fmt.Errorf("%w: a record of revocations does not decode; run `cacaonode check`", ErrDamaged)
	}
	return c, nil
}
