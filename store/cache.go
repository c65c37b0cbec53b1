package store

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// addToCache puts a token in the cache as its newest entry.
func (w *writer) addToCache(c cid.Cid, key chain.SignedKey, size int64) {
	w.put(cidKey(sequencePrefix(cacheSpace, w.totals.CacheNext)+string(key[:]), c), binary.AppendUvarint(nil, uint64(size)))
	w.put(cidKey(cachedKeyPrefix(key), c), nil)
	w.totals.CacheNext++
	w.totals.CacheBytes += size
}

func (w *writer) removeFromCache(entry string) (size int64) {
	size, err := w.store.cachedSize(w.ctx, entry)
	w.fail(err)
	w.delete(entry)
	w.delete(cidKey(cachedKeyPrefix(signedKeyIn(entry)), cidOf(entry)))
	w.totals.CacheBytes -= size
	return size
}

func (s *Store) cachedSize(ctx context.Context, entry string) (int64, error) {
	value, err := s.get(ctx, entry)
	size, _ := binary.Uvarint(value)
	return int64(size), err
}

// cacheRevocation keeps a stranger's revocation: as the store's own if it ends a token that is kept, and
// otherwise for as long as the cache has its targets.
func (w *writer) cacheRevocation(t *chain.Token, effects []chain.Revocation, proof []*chain.Token, isQueued bool) {
	needed := map[cid.Cid]bool{}
	endsKept := func(r chain.Revocation) bool {
		if w.isRevokedForEver(r.Key) {
			return false
		}
		at := slices.IndexFunc(proof, func(target *chain.Token) bool { return target.CID == r.Target })
		return w.isNeeded(r.Target, needed) || at >= 0 && w.isCopyNeeded(proof[at], needed)
	}
	if w.has(cidKey(loggedSpace, t.CID)) || slices.ContainsFunc(effects, endsKept) {
		w.putRevocation(t.CID, effects)
		return
	}
	for _, effect := range effects {
		if w.addEffect(effect, true) && !isQueued {
			isQueued = true
			w.addToCache(t.CID, t.SignedKey(), int64(len(t.Data)))
		}
	}
}

// isRevokedForEver is true of a key that needs no further revocation. Keeping one would also keep whatever
// else it names.
func (w *writer) isRevokedForEver(key chain.SignedKey) bool {
	_, isOwn := w.store.RevocationOf(key)
	return isOwn
}

// isCopyNeeded reports whether the store keeps what a token signed in another block (rule 16).
func (w *writer) isCopyNeeded(t *chain.Token, needed map[cid.Cid]bool) bool {
	for _, key := range w.possibleCopies(t) {
		if cidOf(key) == t.CID {
			continue
		}
		other, err := w.store.Token(w.ctx, cidOf(key))
		if errors.Is(err, ErrNotFound) { // an index entry that damage left behind
			continue
		}
		if w.fail(err); err == nil && other.MayHaveKey(t.SignedKey()) && w.isNeeded(other.CID, needed) {
			return true
		}
	}
	return false
}

// possibleCopies returns a token's neighbours in the narrowest index that any copy of it shares. They are
// bounded, since a stranger decides how many there are.
func (w *writer) possibleCopies(t *chain.Token) (narrowest []string) {
	const most, few = 256, 4
	prefixes := []string{principalPrefix(issuerSpace, t.Issuer), expiryPrefix(t.Expires)}
	if t.Audience != "" {
		prefixes = append(prefixes, principalPrefix(audienceSpace, t.Audience))
	}
	for i, prefix := range prefixes {
		keys, err := w.store.db.keys(prefix, "", most)
		if w.fail(err); i == 0 || len(keys) < len(narrowest) {
			narrowest = keys
		}
		if len(narrowest) <= few {
			break
		}
	}
	return narrowest
}

// wasRevocationEvicted is true of a key whose revocation has just left the cache. Its token must not be cached without it.
func (w *writer) wasRevocationEvicted(key chain.SignedKey) bool {
	if by, _ := w.store.RevocationOf(key); by.Defined() || !w.store.effects.revokedBy(key).Defined() {
		return false
	}
	return !slices.ContainsFunc(w.effects, func(c change) bool {
		effect, _ := effectIn(c.key)
		return effect.Key == key && !c.deleted
	})
}

// promoteRevocation makes a cached revocation the store's own.
func (w *writer) promoteRevocation(by cid.Cid) (wasCached bool) {
	effects := w.store.effects.cachedEffectsOf(by)
	if wasCached = effects != nil && w.has(effectKey(effects[0], true)); wasCached {
		w.putRevocation(by, effects)
	}
	return wasCached
}

// Trim drops the oldest cached tokens until they take no more than limit bytes. One that a tip or an own
// revocation reaches leaves the cache and stays. Trim does nothing while other upkeep is running.
func (s *Store) Trim(ctx context.Context, limit int64) error {
	if s.totals.Load().CacheBytes <= limit {
		return nil
	}
	ctx, release, err := s.holdUpkeep(ctx, false)
	if errors.Is(err, errBusy) {
		return nil
	} else if err != nil {
		return err
	}
	defer release()
	target := limit - limit/10 // so that the next fetch does not trim again
	return s.evictUntil(ctx, func(t *totals) bool { return t.CacheBytes <= target })
}

// evictUntil goes through the cache, oldest first. It leaves what a collection in progress must spare.
func (s *Store) evictUntil(ctx context.Context, isEnough func(*totals) bool) error {
	// A revocation that must outlast its target becomes the newest entry, and the next pass meets it.
	const passes = 2
	for range passes {
		end := sequencePrefix(cacheSpace, s.totals.Load().CacheNext)
		for after := ""; after < end && !isEnough(s.totals.Load()); {
			entries, err := s.db.keys(cacheSpace, after, sweepBatch)
			if err != nil || len(entries) == 0 {
				return err
			}
			err = s.write(ctx, func(w *writer) error {
				needed := map[cid.Cid]bool{}
				for _, after = range entries {
					if after >= end || isEnough(&w.totals) {
						break
					}
					if s.spared == nil || !s.spared.Has(cidOf(after)) {
						w.evict(after, needed)
					}
				}
				return ctx.Err()
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *writer) evict(entry string, needed map[cid.Cid]bool) {
	c, key, effects := cidOf(entry), signedKeyIn(entry), &w.store.effects
	size, revokes := w.removeFromCache(entry), effects.cachedEffectsOf(c)
	defer w.commitIfFull()
	endsKept := func(r chain.Revocation) bool { return !w.isRevokedForEver(r.Key) && w.isNeeded(r.Target, needed) }
	switch {
	case w.isNeeded(c, needed) || slices.ContainsFunc(revokes, endsKept):
		promoted := w.promoteRevocation(c)
		for _, effect := range effects.cachedAgainst(key) {
			if !w.isRevokedForEver(key) && w.promoteRevocation(effect.By) {
				promoted = true
			}
		}
		if promoted { // it needs tokens of its own, and the search sees only what has been committed
			w.flush()
			clear(needed)
		}
	case slices.ContainsFunc(revokes, w.isTargetCached):
		w.addToCache(c, key, size)
	default:
		for _, effect := range revokes {
			if !w.isNeeded(effect.Target, needed) {
				w.deleteIfStored(effect.Target) // though it may not have come by the cache
			}
		}
		for _, effect := range revokes {
			w.dropCachedEffect(effect)
		}
		w.deleteIfStored(c)
	}
}

// isTargetCached reports whether the cache has what a revocation ends, in any block.
func (w *writer) isTargetCached(effect chain.Revocation) bool {
	keys, err := w.store.allKeys(w.ctx, cachedKeyPrefix(effect.Key))
	w.fail(err)
	return slices.ContainsFunc(keys, w.has)
}

func (w *writer) deleteIfStored(c cid.Cid) {
	if !fitsKey(c) || !w.has(cidKey(tokenSpace, c)) {
		return
	}
	t, err := w.store.Token(w.ctx, c)
	if w.fail(err); err == nil {
		w.deleteToken(t)
	}
}

func (w *writer) isNeeded(c cid.Cid, known map[cid.Cid]bool) bool {
	needed, err := w.store.isReachedFrom(w.ctx, c, known, tipSpace, loggedSpace)
	w.fail(err)
	return needed
}

// IsImported reports whether a tip reaches a token that the store holds.
func (s *Store) IsImported(ctx context.Context, c cid.Cid) (bool, error) {
	if held, err := s.Has(ctx, c); !held {
		return false, err
	}
	return s.isReachedFrom(ctx, c, map[cid.Cid]bool{}, tipSpace)
}

var errFound = errors.New("found")

// isReachedFrom searches down from a token, through those that link to it, for one that is in some spaces.
func (s *Store) isReachedFrom(ctx context.Context, c cid.Cid, known map[cid.Cid]bool, spaces ...string) (bool, error) {
	if reached, ok := known[c]; ok || !fitsKey(c) {
		return reached, nil
	}
	known[c] = false
	for _, space := range spaces {
		if kept, err := s.has(ctx, cidKey(space, c)); kept || err != nil {
			known[c] = kept
			return kept, err
		}
	}
	err := s.scanCIDs(ctx, parentPrefix(c), func(child cid.Cid) error {
		reached, err := s.isReachedFrom(ctx, child, known, spaces...)
		if reached {
			return errFound
		}
		return err
	})
	if known[c] = errors.Is(err, errFound); known[c] {
		return true, nil
	}
	return false, err
}
