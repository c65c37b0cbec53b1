package store

import (
	"context"
	"slices"

	"github.com/ipfs/go-cid"
	ds "github.com/ipfs/go-datastore"
)

// blocksAtOnce bounds what one round trip can bring into memory.
const blocksAtOnce = 128

// readAhead answers for some keys from what one round trip brought.
type readAhead struct {
	engine
	values map[string][]byte // nil for a key that is absent
}

func (r readAhead) Get(ctx context.Context, key ds.Key) ([]byte, error) {
	switch value, isKnown := r.values[key.String()]; {
	case !isKnown:
		return r.engine.Get(ctx, key)
	case value == nil:
		return nil, ds.ErrNotFound
	default:
		return value, nil
	}
}

func (r readAhead) Has(ctx context.Context, key ds.Key) (bool, error) {
	if value, isKnown := r.values[key.String()]; isKnown {
		return value != nil, nil
	}
	return r.engine.Has(ctx, key)
}

// withValuesOf returns a store for reading keys, in which these take no more round trips.
func (s *Store) withValuesOf(ctx context.Context, keys []string) (*Store, error) {
	if s.tables == nil || len(keys) < 2 {
		return s, nil
	}
	values, err := s.tables.Values(ctx, keys...)
	ahead := readAhead{s.db, make(map[string][]byte, len(keys))}
	for i, value := range values {
		ahead.values[keys[i]] = value
	}
	return &Store{db: ahead}, err
}

func keysOf(space string, cids []cid.Cid) (keys []string) {
	for _, c := range cids {
		if fitsKey(c) {
			keys = append(keys, cidKey(space, c))
		}
	}
	return keys
}

func (s *Store) withBlocksOf(ctx context.Context, space string, cids []cid.Cid) (*Store, error) {
	if s.tables == nil {
		return s, nil
	}
	return s.withValuesOf(ctx, keysOf(space, cids))
}

// withTokensOf reads the first tokens that some index entries name, and whether they are tips.
func (s *Store) withTokensOf(ctx context.Context, entries []string) (*Store, error) {
	var cids []cid.Cid
	for i := 0; s.tables != nil && i < min(len(entries), blocksAtOnce); i++ {
		cids = append(cids, cidOf(entries[i]))
	}
	return s.withValuesOf(ctx, slices.Concat(keysOf(tokenSpace, cids), keysOf(tipSpace, cids)))
}

// scanBlocks is scanCIDs for a visit that reads each block, from the store that it is given.
func (s *Store) scanBlocks(ctx context.Context, space string, visit func(ahead *Store, c cid.Cid) error) error {
	var page []cid.Cid
	flush := func() error {
		ahead, err := s.withBlocksOf(ctx, space, page)
		for i := 0; i < len(page) && err == nil; i++ {
			err = visit(ahead, page[i])
		}
		page = page[:0]
		return err
	}
	err := s.scanCIDs(ctx, space, func(c cid.Cid) error {
		if page = append(page, c); len(page) < blocksAtOnce {
			return nil
		}
		return flush()
	})
	if err != nil {
		return err
	}
	return flush()
}
