package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dgraph-io/badger"
	ds "github.com/ipfs/go-datastore"
	badgerds "github.com/ipfs/go-ds-badger"

	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
)

// Space comes back by copying what is live into a new database. Badger's own way frees only whole logs,
// never the newest, and only once a compaction has happened to pass their keys.

// trackedTxn notes the keys that a copy in progress must take again.
type trackedTxn struct {
	ds.Txn
	touched map[string]struct{}
}

func (t trackedTxn) Put(ctx context.Context, key ds.Key, value []byte) error {
	t.touched[key.String()] = struct{}{}
	return t.Txn.Put(ctx, key, value)
}

func (t trackedTxn) Delete(ctx context.Context, key ds.Key) error {
	t.touched[key.String()] = struct{}{}
	return t.Txn.Delete(ctx, key)
}

func (b *badgerEngine) reclaim(ctx context.Context, r reclaimOptions) error {
	live, err := b.liveBytes()
	logged := int64(0)
	for name, size := range fileSizes(b.folder) {
		if strings.HasSuffix(name, ".vlog") {
			logged += size
		}
	}
	if dead := logged - live; err != nil || dead < r.minDeadBytes || dead < logged/r.minDeadOneIn || b.snapshots.Load() > 0 {
		return err
	}
	const slack = 2 << 20
	if free, known := freeSpace(b.folder); known && free < 2*live+slack { // the logs, and tables of no more than that
		return b.reclaimLogs(ctx, r)
	}
	return errors.Join(b.replaceWithCopy(ctx, r), badgerdir.Tidy(b.folder))
}

// liveBytes is how much of the logs a copy would have.
func (b *badgerEngine) liveBytes() (live int64, err error) {
	const overhead = 30 // of a record
	err = b.use(func(store *badgerds.Datastore) error {
		return store.DB.View(func(txn *badger.Txn) error {
			items := txn.NewIterator(badger.IteratorOptions{})
			defer items.Close()
			for items.Rewind(); items.Valid(); items.Next() {
				live += overhead + items.Item().KeySize() + items.Item().ValueSize()
			}
			return nil
		})
	})
	return live, err
}

// reclaimLogs is Badger's own way, for a disk without room for a copy. It is safe only on whole logs.
func (b *badgerEngine) reclaimLogs(ctx context.Context, r reclaimOptions) error {
	var end badgerdir.Position
	err := errors.Join(r.audit(), r.withWritesHeld(func() (err error) {
		end, err = b.end()
		return err
	}))
	if err == nil {
		err = badgerdir.Fragments(b.folder, end, func(f badgerdir.Fragment) error {
			return fmt.Errorf("%w: there is no room to copy the database, and its log %s has a bad record, so no space can be given back", ErrDiskFull, f.File)
		})
	}
	if err != nil {
		return err
	}
	err = b.use(func(store *badgerds.Datastore) error {
		return errors.Join(store.DB.Flatten(1), store.CollectGarbage(ctx))
	})
	return errors.Join(err, r.withWritesHeld(func() (err error) {
		b.logs, err = badgerdir.Logs(b.folder)
		return err
	}))
}

// replaceWithCopy holds writes back only for the last few keys, and reads only while it reopens.
func (b *badgerEngine) replaceWithCopy(ctx context.Context, r reclaimOptions) error {
	staged, err := badgerdir.Stage(b.folder)
	if err != nil {
		return err
	}
	next, err := openBadger(staged)
	if err != nil {
		return err
	}
	defer next.Close() //nolint:errcheck // It is closed already, unless it is being thrown away.
	track := func(touched map[string]struct{}) (earlier []string) {
		_ = r.withWritesHeld(func() error { // if writes have failed, the last step says so
			earlier, b.touched = slices.Collect(maps.Keys(b.touched)), touched
			return nil
		})
		return earlier
	}
	track(map[string]struct{}{})
	defer track(nil)
	const page, catchUps = 4096, 3
	for keys := []string{""}; len(keys) > 0; {
		if keys, err = b.keys("/", keys[len(keys)-1], page); err == nil {
			err = b.copyKeys(ctx, next, slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return strings.HasPrefix(key, revokedSpace) }))
		}
		if err != nil {
			return err
		}
	}
	if err := r.audit(); err != nil { // a damaged table would have given wrong keys, and the logs are about to go
		return err
	}
	for range catchUps {
		if err := b.copyKeys(ctx, next, track(map[string]struct{}{})); err != nil {
			return err
		}
	}
	return r.withWritesHeld(func() error {
		if b.snapshots.Load() > 0 { // a backup began meanwhile
			return nil
		}
		if err := errors.Join(b.copyKeys(ctx, next, slices.Collect(maps.Keys(b.touched))), next.Close()); err != nil {
			return err
		}
		return r.replace(b.swap)
	})
}

// copyKeys gives some keys in next the state that they have now.
func (b *badgerEngine) copyKeys(ctx context.Context, next *badgerEngine, keys []string) error {
	return b.use(func(store *badgerds.Datastore) error {
		from := store.DB.NewTransaction(false)
		defer from.Discard()
		for len(keys) > 0 && ctx.Err() == nil {
			err := next.store.DB.Update(func(to *badger.Txn) error {
				for count, keyBytes, size := 0, 0, 0; len(keys) > 0 && count < maxBatchKeys && keyBytes < maxBatchKeyBytes && size < maxBatchBytes; keys = keys[1:] {
					copied, err := copyKey(from, to, []byte(keys[0]))
					if count, keyBytes, size = count+1, keyBytes+len(keys[0]), size+copied; err != nil {
						return err
					}
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
		return ctx.Err()
	})
}

func copyKey(from, to *badger.Txn, key []byte) (size int, err error) {
	item, err := from.Get(key)
	if errors.Is(err, badger.ErrKeyNotFound) {
		return 0, to.Delete(key)
	} else if err != nil {
		return 0, unreadable(err)
	}
	value, err := valueOf(item)
	if err != nil {
		return 0, unreadable(err)
	}
	return len(value), to.Set(key, value)
}

func (b *badgerEngine) swap(forget func() error) error {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if err := b.close(); err != nil {
		return err
	}
	if err := badgerdir.Commit(b.folder); err != nil {
		return err
	}
	if err := badgerdir.Settle(b.folder, forget); err != nil {
		return err
	}
	b.written.Store(0)
	return b.open()
}
