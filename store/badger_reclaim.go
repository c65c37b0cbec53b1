package store

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/dgraph-io/badger"
	ds "github.com/ipfs/go-datastore"
	badgerds "github.com/ipfs/go-ds-badger"

	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
)

// Space comes back by copying what is live into a new database. Unlike freeing single logs, that leaves
// every key in a log as well as in a table, so that damage to one of the two can be repaired.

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

func (b *badgerEngine) reclaim(ctx context.Context, r reclaimOptions) (lacking int64, err error) {
	live, err := b.liveBytes()
	if err != nil || b.snapshots.Load() > 0 {
		return 0, err
	}
	logged := int64(0)
	for name, size := range fileSizes(b.folder) {
		if strings.HasSuffix(name, ".vlog") {
			logged += size
		}
	}
	isWorthIt := r.isWorthIt(logged-live, logged)
	const slack = 2 << 20
	free, known := b.freeSpace(b.folder)
	hasRoom := !known || free >= 2*live+slack // for the logs, and tables of no more than that
	if hasRoom && isWorthIt {
		err = errors.Join(b.replaceWithCopy(ctx, r), badgerdir.Tidy(b.folder))
		hasRoom = !errors.Is(err, ErrDiskFull) // something else has taken it meanwhile
	}
	if !hasRoom && (isWorthIt || r.isRequested) {
		lacking, err = b.reclaimLogs(ctx, r)
	}
	if errors.Is(err, errSnapshot) { // a backup began meanwhile
		return 0, nil
	}
	return lacking, err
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
	next.freeSpace = b.freeSpace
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
		if err := errors.Join(b.copyKeys(ctx, next, slices.Collect(maps.Keys(b.touched))), next.Close()); err != nil {
			return err
		}
		return b.whileClosed(r, func() error {
			if err := badgerdir.Commit(b.folder); err != nil {
				return err
			}
			return badgerdir.Settle(b.folder, r.forgetEnd)
		})
	})
}

// copyKeys gives some keys in next the state that they have now.
func (b *badgerEngine) copyKeys(ctx context.Context, next *badgerEngine, keys []string) error {
	return b.use(func(store *badgerds.Datastore) error {
		from := store.DB.NewTransaction(false)
		defer from.Discard()
		for len(keys) > 0 && ctx.Err() == nil {
			err := next.store.DB.Update(func(to *badger.Txn) error {
				d := demand{priority: keepsOrder}
				for len(keys) > 0 && d.keys < maxBatchKeys && d.keyBytes < maxBatchKeyBytes && d.bytes < maxBatchBytes {
					copied, err := copyKey(from, to, []byte(keys[0]))
					if err != nil {
						return err
					}
					d.keys++
					d.keyBytes += len(keys[0]) + entryOverhead
					d.bytes += len(keys[0]) + entryOverhead + copied
					keys = keys[1:]
				}
				return next.reserve(d) // the copy must not take the room that is kept for revocations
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
