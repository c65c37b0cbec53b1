package store

import (
	"context"
	"errors"

	"github.com/dgraph-io/badger"
	ds "github.com/ipfs/go-datastore"
	badgerds "github.com/ipfs/go-ds-badger"
)

// badgerSnapshot keeps the database from being replaced until it is released.
type badgerSnapshot struct {
	engine *badgerEngine
	txn    *badger.Txn
}

func (b *badgerEngine) snapshot() (frozen reader, release func(), err error) {
	err = b.use(func(store *badgerds.Datastore) error {
		s := badgerSnapshot{engine: b, txn: store.DB.NewTransaction(false)}
		b.snapshots.Add(1)
		frozen, release = s, func() {
			_ = b.use(func(*badgerds.Datastore) error { s.txn.Discard(); return nil }) // closing has discarded it
			b.snapshots.Add(-1)
		}
		return nil
	})
	return frozen, release, err
}

func (s badgerSnapshot) item(key ds.Key, read func(*badger.Item) error) error {
	return s.engine.use(func(*badgerds.Datastore) error {
		item, err := s.txn.Get(key.Bytes())
		if errors.Is(err, badger.ErrKeyNotFound) {
			return ds.ErrNotFound
		} else if err == nil {
			err = read(item)
		}
		return unreadable(err)
	})
}

func (s badgerSnapshot) Get(_ context.Context, key ds.Key) (value []byte, err error) {
	err = s.item(key, func(item *badger.Item) (err error) {
		value, err = valueOf(item)
		return err
	})
	return value, err
}

// valueOf fails where Badger gives an empty value for one whose log is missing.
func valueOf(item *badger.Item) ([]byte, error) {
	value, err := item.ValueCopy(nil)
	if err == nil && len(value) == 0 && item.ValueSize() > 0 {
		err = errors.New("its log is missing")
	}
	return value, err
}

func (s badgerSnapshot) Has(_ context.Context, key ds.Key) (bool, error) {
	err := s.item(key, func(*badger.Item) error { return nil })
	if errors.Is(err, ds.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (s badgerSnapshot) keys(prefix, after string, limit int) (keys []string, err error) {
	err = s.engine.use(func(*badgerds.Datastore) error {
		keys = keysIn(s.txn, prefix, after, limit)
		return nil
	})
	return keys, err
}
