package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger"
	"github.com/dgraph-io/badger/options"
	badgerds "github.com/ipfs/go-ds-badger"
)

// This is the only file that knows that the engine is Badger, whose version 1 is no longer maintained.

type badgerEngine struct {
	*badgerds.Datastore
	folder  string
	written atomic.Int64 // since opening

	closing sync.RWMutex // keys goes around go-ds-badger, and so around its own guard
	closed  bool
}

func openBadger(folder string) (engine, error) {
	o := badgerds.DefaultOptions        // syncs every commit, and truncates a torn log on opening
	o.ValueThreshold = 32               // blocks stay in the log, so compaction moves only keys
	o.TableLoadingMode = options.FileIO // a mapped table would count as resident memory
	// A compaction holds all that it writes in memory, in buffers that grow by doubling. So tables stop
	// short of 16 MiB, the first level is small, and one compaction runs at a time.
	o.MaxTableSize = 14 << 20
	o.LevelOneSize = 42 << 20
	o.NumLevelZeroTables, o.NumLevelZeroTablesStall = 6, 7
	o.NumCompactors = 1
	o.NumMemtables = 2
	o.EventLogging = false
	// Space comes back a whole log file at a time, and never from the newest.
	o.ValueLogFileSize = 128 << 20
	o.CompactL0OnClose = hasManySmallTables(folder)
	store, err := badgerds.NewDatastore(folder, &o)
	if err != nil {
		return nil, err
	}
	return &badgerEngine{Datastore: store, folder: folder}, nil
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
		if info, err := entry.Info(); err == nil {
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

func (b *badgerEngine) keys(prefix, after string, limit int) (keys []string, err error) {
	b.closing.RLock()
	defer b.closing.RUnlock()
	if b.closed {
		return nil, badgerds.ErrClosed
	}
	err = b.DB.View(func(txn *badger.Txn) error {
		items := txn.NewIterator(badger.IteratorOptions{Prefix: []byte(prefix)})
		defer items.Close()
		for items.Seek([]byte(max(prefix, after+"\x00"))); items.Valid() && len(keys) < limit; items.Next() {
			keys = append(keys, string(items.Item().Key()))
		}
		return nil
	})
	return keys, err
}

// reserve keeps room to flush the tables that are still in memory. Badger retries a failed flush for
// ever, and cannot go on after a write to its log has been cut short.
func (b *badgerEngine) reserve(bytes int) error {
	const slack, mostInMemory = 256 << 10, 96 << 20
	need := slack + 2*int64(bytes) + min(b.written.Load(), mostInMemory)
	if free, known := freeSpace(b.folder); known && free < need {
		return fmt.Errorf("%w: %d KiB are free, and this write needs %d KiB", ErrDiskFull, free>>10, need>>10)
	}
	b.written.Add(int64(bytes))
	return nil
}

func (b *badgerEngine) reclaim(ctx context.Context) error {
	if err := b.CollectGarbage(ctx); !errors.Is(err, badger.ErrRejected) { // rejected: one is running already
		return err
	}
	return nil
}

// Close gives up on a flush that makes no progress. Nothing is lost: the log is replayed on opening.
func (b *badgerEngine) Close() error {
	b.closing.Lock()
	b.closed = true
	b.closing.Unlock()
	done := make(chan error, 1)
	go func() { done <- b.Datastore.Close() }()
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
