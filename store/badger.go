package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger"
	"github.com/dgraph-io/badger/options"
	"github.com/dgraph-io/badger/skl"
	ds "github.com/ipfs/go-datastore"
	badgerds "github.com/ipfs/go-ds-badger"

	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
)

// Only the badger files here, and package badgerdir, know that the engine is Badger, whose version 1 is no
// longer maintained.

const (
	tableSize    = 14 << 20
	largestValue = 128 << 20 // one file of the log
	recordsInLog = 1_000_000 // and the most records in that

	// Badger refuses a transaction that reaches either of these. It counts each key with a few bytes more,
	// and a value that goes to the log as a pointer.
	transactionBytes = tableSize * 15 / 100
	transactionKeys  = transactionBytes / skl.MaxNodeSize
	keyOverhead      = 12
)

type badgerEngine struct {
	folder    string
	logSize   int64
	freeSpace func(folder string) (bytes int64, known bool)
	unflushed atomic.Int64 // at most so many bytes of tables are only in memory

	mutex     sync.RWMutex        // held whole only to close or replace the database
	store     *badgerds.Datastore // nil once it is closed
	snapshots atomic.Int64

	// These change only while the store's writes are held.
	logs    []uint32            // that should exist
	touched map[string]struct{} // the keys written since a copy was last brought up to date, or nil
	// How full the newest log is, as Badger counts it.
	logBytes   int64
	logRecords int
}

func openBadger(folder string) (*badgerEngine, error) {
	b := &badgerEngine{folder: folder, logSize: largestValue, freeSpace: freeSpace}
	return b, b.open()
}

// descriptorsToOpen is how many file descriptors opening takes. Badger keeps each file open.
func (b *badgerEngine) descriptorsToOpen() int {
	const newFiles = 5
	return len(fileSizes(b.folder)) + newFiles
}

func (b *badgerEngine) open() (err error) {
	if err := checkDescriptors(b.descriptorsToOpen()); err != nil { // Badger would end the process
		return err
	}
	o := badgerds.DefaultOptions // syncs every commit
	// Left to itself Badger cuts a log at the first bad record, and deletes one that it could not read to
	// its end. Torn writes are cut off before this, and space comes back through reclaim.
	o.Truncate, o.GcInterval, o.VerifyValueChecksum = false, 0, true
	o.ValueThreshold = inlineValue      // blocks stay in the log, so compaction moves only keys
	o.TableLoadingMode = options.FileIO // a mapped table would count as resident memory
	// A compaction holds all that it writes in memory, in buffers that grow by doubling. So tables stop
	// short of 16 MiB, the first level is small, and one compaction runs at a time.
	o.MaxTableSize = tableSize
	o.LevelOneSize = 42 << 20
	o.NumLevelZeroTables, o.NumLevelZeroTablesStall = 6, 7
	o.NumCompactors = 1
	o.NumMemtables = 2
	o.EventLogging = false
	o.ValueLogFileSize = b.logSize
	o.ValueLogMaxEntries = recordsInLog
	o.CompactL0OnClose = hasManySmallTables(b.folder)
	b.putOffCompaction(&o.Options)
	if b.logs, err = badgerdir.Logs(b.folder); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if b.logs == nil {
		b.logs = []uint32{0} // which Badger is about to make
	}
	b.unflushed.Store(0)
	b.logRecords = 0
	b.store, err = badgerds.NewDatastore(b.folder, &o)
	return err
}

func (b *badgerEngine) hasOpened(tables []uint64) bool {
	opened := b.store.DB.Tables(false)
	return !slices.ContainsFunc(tables, func(id uint64) bool {
		return !slices.ContainsFunc(opened, func(t badger.TableInfo) bool { return t.ID == id })
	})
}

// hasManySmallTables is true after several short runs. Each leaves a table and ends before Badger
// would compact; at ten, the next write would stall for seconds.
func hasManySmallTables(folder string) bool {
	const small, many = 1 << 20, 5
	count := 0
	for name, size := range fileSizes(folder) {
		if strings.HasSuffix(name, ".sst") && size < small {
			count++
		}
	}
	return count >= many
}

func fileSizes(folder string) map[string]int64 {
	sizes := map[string]int64{}
	entries, _ := os.ReadDir(filepath.Clean(folder)) // an unreadable folder fails in Badger, with its cause
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && !entry.IsDir() {
			sizes[entry.Name()] = info.Size()
		}
	}
	return sizes
}

func (b *badgerEngine) diskUsage() (total int64) {
	for _, size := range fileSizes(b.folder) {
		total += size
	}
	return total
}

// use runs a read. Badger trusts a table once it is open, so one that is damaged later can make it panic.
func (b *badgerEngine) use(read func(*badgerds.Datastore) error) (err error) {
	b.mutex.RLock()
	defer b.mutex.RUnlock()
	if b.store == nil {
		return badgerds.ErrClosed
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = unreadable(fmt.Errorf("%v", cause))
		}
	}()
	return read(b.store)
}

func unreadable(cause error) error {
	if cause == nil || errors.Is(cause, ds.ErrNotFound) {
		return cause
	}
	return fmt.Errorf("%w: a record cannot be read (%w); run `cacaonode check`", ErrDamaged, cause)
}

func (b *badgerEngine) Get(ctx context.Context, key ds.Key) (value []byte, err error) {
	err = b.use(func(store *badgerds.Datastore) (err error) {
		value, err = store.Get(ctx, key)
		return unreadable(err)
	})
	return value, err
}

func (b *badgerEngine) Has(ctx context.Context, key ds.Key) (found bool, err error) {
	err = b.use(func(store *badgerds.Datastore) (err error) {
		found, err = store.Has(ctx, key)
		return unreadable(err)
	})
	return found, err
}

func (b *badgerEngine) keys(prefix, after string, limit int) (keys []string, err error) {
	err = b.use(func(store *badgerds.Datastore) error {
		return store.DB.View(func(txn *badger.Txn) error {
			keys = keysIn(txn, prefix, after, limit)
			return nil
		})
	})
	return keys, err
}

func keysIn(txn *badger.Txn, prefix, after string, limit int) (keys []string) {
	items := txn.NewIterator(badger.IteratorOptions{Prefix: []byte(prefix)})
	defer items.Close()
	for items.Seek([]byte(max(prefix, after+"\x00"))); items.Valid() && len(keys) < limit; items.Next() {
		keys = append(keys, string(items.Item().Key()))
	}
	return keys
}

func (b *badgerEngine) NewTransaction(ctx context.Context, readOnly bool) (txn ds.Txn, err error) {
	err = b.use(func(store *badgerds.Datastore) (err error) {
		if txn, err = store.NewTransaction(ctx, readOnly); b.touched != nil {
			txn = trackedTxn{txn, b.touched}
		}
		return err
	})
	return txn, err
}

func (b *badgerEngine) end() (badgerdir.Position, error) {
	last := b.logs[len(b.logs)-1]
	end, err := badgerdir.End(b.folder, last)
	for ; last < end.Log; last++ {
		b.logs = append(b.logs, last+1)
		b.logRecords = 0
	}
	b.logBytes = end.Offset
	return end, err
}

func (b *badgerEngine) audit() func() ([]badgerdir.Damage, error) {
	logs := slices.Clone(b.logs)
	return func() ([]badgerdir.Damage, error) { return badgerdir.Audit(b.folder, logs) }
}

// errSnapshot means that the database cannot be closed, since a backup or a check is reading it.
var errSnapshot = errors.New("a snapshot is being read")

// whileClosed closes the database, changes its files and opens it again. Call it while writes are held. Reads wait
// meanwhile. If anything fails after closing has begun, the store takes no more writes.
func (b *badgerEngine) whileClosed(r reclaimOptions, change func() error) error {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.snapshots.Load() > 0 {
		return errSnapshot
	}
	if err := b.reserve(demand{priority: keepsOrder}); err != nil { // closing flushes a table
		return err
	}
	const descriptorsToClose = 8
	if err := checkDescriptors(descriptorsToClose); err != nil {
		return err
	}
	return r.reopen(func() error {
		if err := b.close(); err != nil {
			return err
		}
		b.awaitDescriptors()
		if err := change(); err != nil {
			return err
		}
		b.awaitDescriptors()
		return b.open()
	})
}

// awaitDescriptors outlasts a burst of connections that has taken the descriptors which closing set free.
func (b *badgerEngine) awaitDescriptors() {
	const patience, poll = time.Minute, 50 * time.Millisecond
	for start := time.Now(); time.Since(start) < patience && checkDescriptors(b.descriptorsToOpen()) != nil; {
		time.Sleep(poll)
	}
}

func (b *badgerEngine) Close() error {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.close()
}

// close gives up on a flush that makes no progress. Nothing is lost: the log is replayed on opening.
func (b *badgerEngine) close() error {
	store := b.store
	if b.store = nil; store == nil {
		return nil
	}
	done := make(chan error, 1)
	go func() { done <- store.Close() }()
	const patience = 10 * time.Second
	ticker := time.NewTicker(patience / 10)
	defer ticker.Stop()
	for largest, grewAt := int64(0), time.Now(); time.Since(grewAt) < patience; {
		select {
		case err := <-done:
			return err
		case <-ticker.C:
			if size := b.diskUsage(); size > largest {
				largest, grewAt = size, time.Now()
			}
		}
	}
	return errors.New("the store could not flush its tables, perhaps because the disk is full; what was stored is safe in its log")
}
