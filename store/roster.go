package store

// Any replica speaks for the others as a source, so the store lists them. A dump carries that list, and may be used
// to begin another site, which gets none of the original's later revocations. So each entry names the database's era,
// and counts in no other. Only a replica that runs through a restore carries the list into the new era.

import (
	"context"
	"fmt"
	"path"
	"slices"
	"time"
)

// roster is the replicas of one era, from the one that started first.
type roster struct {
	era string
	ids []string
}

// Replicas returns the peer IDs that were given to AddReplica. It has none if the store is not shared, or
// cannot be read.
func (s *Store) Replicas(ctx context.Context) (ids []string) {
	if !s.IsShared() {
		return nil
	}
	era := s.replica.db.Era()
	if before := s.replica.roster.Load(); before != nil && before.era != era {
		for _, id := range before.ids {
			if s.listReplica(ctx, era, id) != nil {
				return nil
			}
		}
	}
	keys, _ := s.allKeys(ctx, replicaSpace)
	for _, key := range keys {
		if id := path.Base(key); path.Base(path.Dir(key)) == fmt.Sprintf("%x", era) {
			ids = append(ids, id)
		}
	}
	if len(ids) > 0 {
		s.replica.roster.Store(&roster{era, slices.Clone(ids)})
	}
	return ids
}

// AddReplica records that a node serves from this store, if that is shared. The 256 that started last are kept.
func (s *Store) AddReplica(ctx context.Context, id string) error {
	if !s.IsShared() {
		return nil
	}
	if err := s.listReplica(ctx, s.replica.db.Era(), id); err != nil {
		return err
	}
	s.Replicas(ctx) // so that there is a list to carry through a restore
	return nil
}

func (s *Store) listReplica(ctx context.Context, era, id string) error {
	const mostReplicas = 256
	keys, err := s.allKeys(ctx, replicaSpace)
	if err != nil {
		return err
	}
	slices.Sort(keys)
	slices.Reverse(keys)
	return s.write(ctx, func(w *writer) error {
		kept := 1
		for _, key := range keys {
			if path.Base(key) == id || kept == mostReplicas {
				w.delete(key)
			} else {
				kept++
			}
		}
		w.put(fmt.Sprintf("%s%016x/%x/%s", replicaSpace, time.Now().UnixNano(), era, id), nil)
		return nil
	})
}
