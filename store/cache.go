package store

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/ipfs/go-cid"
)

// Trim drops the oldest cached tokens until they take no more than limit bytes. One that a root or a
// revocation reaches leaves the cache and stays. Trim does nothing while other upkeep is running.
func (s *Store) Trim(ctx context.Context, limit int64) error {
	if s.totals.Load().CacheBytes <= limit || !s.upkeep.TryLock() {
		return nil
	}
	defer s.upkeep.Unlock()
	target := limit - limit/10 // so that the next fetch does not trim again
	for after := ""; s.totals.Load().CacheBytes > target; {
		keys, err := s.db.keys(cacheSpace, after, sweepBatch)
		if err != nil || len(keys) == 0 {
			return err
		}
		after = keys[len(keys)-1]
		err = s.write(ctx, func(w *writer) error {
			needed := map[cid.Cid]bool{}
			for i := 0; i < len(keys) && w.totals.CacheBytes > target; i++ {
				if err := s.evict(w, keys[i], needed); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) evict(w *writer, key string, needed map[cid.Cid]bool) error {
	if err := s.uncache(w, key); err != nil {
		return err
	}
	if keep, err := s.isNeeded(w.ctx, cidOf(key), needed); keep || err != nil || !w.has(cidKey(tokenSpace, cidOf(key))) {
		return err
	}
	t, err := s.Token(w.ctx, cidOf(key))
	if err == nil {
		w.deleteToken(t)
	}
	return err
}

func (s *Store) uncache(w *writer, key string) error {
	size, err := s.cachedSize(w.ctx, key)
	w.delete(key)
	w.totals.CacheBytes -= size
	return err
}

func (s *Store) cachedSize(ctx context.Context, key string) (int64, error) {
	value, err := s.get(ctx, key)
	size, _ := binary.Uvarint(value)
	return int64(size), err
}

var errFound = errors.New("found")

// isNeeded searches down from a token, through those that link to it, for a root or a revocation.
func (s *Store) isNeeded(ctx context.Context, c cid.Cid, known map[cid.Cid]bool) (bool, error) {
	if needed, ok := known[c]; ok {
		return needed, nil
	}
	known[c] = false
	for _, space := range []string{rootSpace, loggedSpace} {
		if kept, err := s.has(ctx, cidKey(space, c)); kept || err != nil {
			known[c] = kept
			return kept, err
		}
	}
	err := s.scanCIDs(ctx, parentPrefix(c), func(child cid.Cid) error {
		needed, err := s.isNeeded(ctx, child, known)
		if needed {
			return errFound
		}
		return err
	})
	if known[c] = errors.Is(err, errFound); known[c] {
		return true, nil
	}
	return false, err
}

// forgetCached clears the cache's entries after a collection, except those of tokens that it spared.
func (s *Store) forgetCached(ctx context.Context) error {
	return s.write(ctx, func(w *writer) error {
		return s.scan(ctx, cacheSpace, func(key string) error {
			if s.spared.Has(cidOf(key)) {
				return nil
			}
			defer w.boundary()
			return s.uncache(w, key)
		})
	})
}
