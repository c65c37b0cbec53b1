package store

import (
	"slices"
	"sync"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// evictedEffectsKept is how many effects, at least, stay in force in memory after they left the cache. A verdict
// may have read its chain just before the chain and its revocation were dropped.
const evictedEffectsKept = 1 << 15

// effects is every revoked key, in memory. Verdicts read nothing else, so no damage that comes while the
// store is open can undo a revocation. Each write updates it before it returns.
type effects struct {
	mutex    sync.RWMutex
	own      []chain.Revocation // only ever appended to
	ownByKey map[chain.SignedKey]cid.Cid

	cachedByKey map[chain.SignedKey][]chain.Revocation
	cached      map[cid.Cid][]chain.Revocation

	recent, older map[chain.SignedKey]cid.Cid // those that keepInForce was given

	changes uint64 // how many there have been, to any of the above
}

func (e *effects) load(keys []string) {
	e.own, e.ownByKey = make([]chain.Revocation, 0, len(keys)), make(map[chain.SignedKey]cid.Cid, len(keys))
	e.cachedByKey, e.cached = map[chain.SignedKey][]chain.Revocation{}, map[cid.Cid][]chain.Revocation{}
	e.apply(additions(keys))
}

func (e *effects) apply(changes []change) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.changes += uint64(len(changes))
	for _, c := range changes {
		switch r, isCached := effectIn(c.key); {
		case !isCached:
			if e.own = append(e.own, r); !e.ownByKey[r.Key].Defined() || e.ownByKey[r.Key] == unknownRevocation {
				e.ownByKey[r.Key] = r.By
			}
		case c.deleted:
			e.keepInForce(r)
			removeFromList(e.cachedByKey, r.Key, r)
			removeFromList(e.cached, r.By, r)
		default:
			e.cachedByKey[r.Key], e.cached[r.By] = append(e.cachedByKey[r.Key], r), append(e.cached[r.By], r)
		}
	}
}

// removeFromList leaves the list that it takes an item from unchanged, since a reader may have it.
func removeFromList[K, V comparable](lists map[K][]V, key K, item V) {
	if lists[key] = slices.DeleteFunc(slices.Clone(lists[key]), func(v V) bool { return v == item }); len(lists[key]) == 0 {
		delete(lists, key)
	}
}

func (e *effects) keepInForce(r chain.Revocation) {
	if e.recent == nil || len(e.recent) == evictedEffectsKept {
		e.recent, e.older = map[chain.SignedKey]cid.Cid{}, e.recent
	}
	e.recent[r.Key] = r.By
	e.changes++
}

// enforceEarly puts effects in force ahead of their commit: the cached ones, whose targets can be read the
// moment that it is done, or all of a commit that failed and may have been applied.
func (e *effects) enforceEarly(changes []change, all bool) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	for _, c := range changes {
		if r, isCached := effectIn(c.key); isCached || all {
			e.keepInForce(r)
		}
	}
}

func (e *effects) revokedBy(key chain.SignedKey) cid.Cid {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	if by, found := e.ownByKey[key]; found {
		return by
	}
	if cached := e.cachedByKey[key]; cached != nil {
		return cached[0].By
	}
	if by, found := e.recent[key]; found {
		return by
	}
	return e.older[key]
}

func (e *effects) cachedAgainst(key chain.SignedKey) []chain.Revocation {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	return e.cachedByKey[key]
}

func (e *effects) cachedEffectsOf(by cid.Cid) []chain.Revocation {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	return e.cached[by]
}

func (e *effects) allCached() (all []chain.Revocation) {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	for _, of := range e.cached {
		all = append(all, of...)
	}
	return all
}

func (e *effects) ownSince(count int) []chain.Revocation {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	return slices.Clip(e.own[min(count, len(e.own)):])
}

func (e *effects) keys() (keys []string) {
	for _, r := range e.ownSince(0) {
		keys = append(keys, effectKey(r, false))
	}
	for _, r := range e.allCached() {
		keys = append(keys, effectKey(r, true))
	}
	return keys
}

func (e *effects) count() int {
	e.mutex.RLock()
	defer e.mutex.RUnlock()
	return len(e.own) + len(e.cachedByKey)
}
