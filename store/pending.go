package store

import (
	"context"
	"slices"
	"sync"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// Pending is a revocation that is said to exist, and could not be taken yet. Its Key is zero, or its
// Target undefined, where that is not known. Storing the revocation ends it.
type Pending struct {
	chain.Revocation
	Peer string // who holds it, or empty for one from a backup
}

// pendingSet mirrors the database.
type pendingSet struct {
	mutex        sync.RWMutex
	byRevocation map[cid.Cid][]Pending
	byKey        map[chain.SignedKey][]Pending
	byTarget     map[cid.Cid][]Pending
}

func (s *Store) loadPending(ctx context.Context) error {
	keys, err := s.allKeys(ctx, pendingSpace)
	s.pending.apply(additions(keys))
	return err
}

func (set *pendingSet) apply(changes []change) {
	set.mutex.Lock()
	defer set.mutex.Unlock()
	if set.byKey == nil {
		set.byRevocation, set.byKey, set.byTarget = map[cid.Cid][]Pending{}, map[chain.SignedKey][]Pending{}, map[cid.Cid][]Pending{}
	}
	for _, c := range changes {
		p := pendingIn(c.key)
		updateIndex(set.byRevocation, p.By, p, c.deleted)
		updateIndex(set.byKey, p.Key, p, c.deleted)
		updateIndex(set.byTarget, p.Target, p, c.deleted)
	}
}

func updateIndex[K comparable](lists map[K][]Pending, key K, p Pending, deleted bool) {
	switch {
	case key == *new(K):
	case deleted:
		removeFromList(lists, key, p)
	case !slices.Contains(lists[key], p):
		lists[key] = append(lists[key], p)
	}
}

func (set *pendingSet) of(revocation cid.Cid) []Pending {
	set.mutex.RLock()
	defer set.mutex.RUnlock()
	return set.byRevocation[revocation]
}

// Pending returns every pending revocation.
func (s *Store) Pending() (all []Pending) {
	s.pending.mutex.RLock()
	defer s.pending.mutex.RUnlock()
	for _, of := range s.pending.byRevocation {
		all = append(all, of...)
	}
	return all
}

// PendingCount is how many distinct revocations are pending.
func (s *Store) PendingCount() int {
	s.pending.mutex.RLock()
	defer s.pending.mutex.RUnlock()
	return len(s.pending.byRevocation)
}

// PendingAbout returns the pending revocations that name a token, by its key or its CID.
func (s *Store) PendingAbout(key chain.SignedKey, token cid.Cid) []Pending {
	s.pending.mutex.RLock()
	defer s.pending.mutex.RUnlock()
	return slices.Concat(s.pending.byKey[key], s.pending.byTarget[token])
}

// PutPending records revocations as pending, unless they have taken effect meanwhile.
func (s *Store) PutPending(ctx context.Context, pending ...Pending) error {
	return s.write(ctx, func(w *writer) error {
		for _, p := range pending {
			if !fitsKey(p.By) {
				continue
			}
			inForce := w.has(cidKey(loggedSpace, p.By)) && (p.Key == chain.SignedKey{} || s.effects.revokedBy(p.Key).Defined())
			if key := pendingKey(p); !inForce && w.add(key, nil) {
				w.pending = append(w.pending, change{key: key})
			}
			w.commitIfFull()
		}
		return nil
	})
}

// DropPending forgets the pending revocations that drop picks.
func (s *Store) DropPending(ctx context.Context, drop func(Pending) bool) error {
	return s.write(ctx, func(w *writer) error {
		for _, p := range s.Pending() {
			if drop(p) {
				w.deletePending(p)
				w.commitIfFull()
			}
		}
		return nil
	})
}

func (w *writer) deletePending(p Pending) {
	w.delete(pendingKey(p))
	w.pending = append(w.pending, change{pendingKey(p), true})
}
