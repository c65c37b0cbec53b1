package store

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"github.com/dgraph-io/badger"
)

// Badger cannot go on after a write to its log has failed. So a write is refused before it begins unless it has
// what it needs: room on the disk, and file descriptors if it will begin a new log. As the disk fills, writes are
// refused in the order of their priority, so that each kind leaves room for the kinds above it.

type priority int

const (
	addsChains  priority = iota // refused first
	keepsOrder                  // deletes, moves and bookkeeping, which gc needs in order to make room
	addsRevoked                 // refused only if the write itself does not fit
)

// demand is what one transaction will write.
type demand struct {
	priority priority
	keys     int
	keyBytes int // which go into a table as well
	bytes    int // of keys and values, which go into the log
}

const (
	fileSystemSlack   = 32 << 10  // files grow by whole blocks
	revocationRoom    = 256 << 10 // left by every other write
	leastUpkeepRoom   = 256 << 10 // left for gc by a write that adds chains
	mostUpkeepRoom    = 16 << 20
	largestFlush      = tableSize + transactionBytes
	largestCompaction = 160 << 20
	inlineValue       = 32 // a value of this size or more stays in the log, and a table only points to it
)

func (b *badgerEngine) reserve(d demand) error {
	if free, known := b.freeSpace(b.folder); known {
		if need := b.roomFor(d, free); free < need {
			return fmt.Errorf("%w: %d KiB are free, and this write needs %d KiB", ErrDiskFull, free>>10, need>>10)
		}
	}
	if b.mayFillLog(d) {
		const newLogAndFolder = 4 // and two to lose to another goroutine meanwhile
		if err := checkDescriptors(newLogAndFolder); err != nil {
			return err
		}
	}
	b.unflushed.Add(int64(d.tableBytes()))
	b.logRecords += d.keys + 1
	return nil
}

func (d demand) tableBytes() int { return d.keyBytes + d.keys*inlineValue }

// roomFor returns how much must be free for a write. With plenty free, it does not measure the files.
func (b *badgerEngine) roomFor(d demand, free int64) int64 {
	need := fileSystemSlack + int64(d.bytes) + int64(d.tableBytes())
	if d.priority == addsRevoked {
		return need // a table that cannot be flushed loses nothing, since the log is replayed
	}
	need += revocationRoom + min(b.unflushed.Load(), largestFlush)
	if d.priority == keepsOrder || free > need+largestCompaction+mostUpkeepRoom {
		return need
	}
	_, compaction := measureTables(b.folder)
	return need + compaction + min(max(b.diskUsage()/16, leastUpkeepRoom), mostUpkeepRoom)
}

// measureTables counts a database's tables, and returns the most room that merging some of them takes.
func measureTables(folder string) (count int, compaction int64) {
	for name, size := range fileSizes(folder) {
		if strings.HasSuffix(name, ".sst") {
			count++
			compaction += size
		}
	}
	return count, min(compaction, largestCompaction)
}

// putOffCompaction is for a disk with no room for one. Badger would try each second, and leave what it had
// written lying in the room that is kept for revocations.
func (b *badgerEngine) putOffCompaction(o *badger.Options) {
	tables, compaction := measureTables(b.folder)
	if free, known := b.freeSpace(b.folder); known && free < compaction+revocationRoom {
		o.CompactL0OnClose = false
		o.NumLevelZeroTables += tables
		o.NumLevelZeroTablesStall += tables
	}
}

// mayFillLog is true if Badger may begin a new log after a write.
func (b *badgerEngine) mayFillLog(d demand) bool {
	const ownRecords, ownBytes = 1000, 64 << 10 // Badger writes a few that no demand counts
	return b.logRecords+d.keys+ownRecords > recordsInLog || b.logBytes+int64(d.bytes)+ownBytes > b.logSize
}

// checkDescriptors fails unless the process can open so many more files.
func checkDescriptors(count int) error {
	for range count {
		file, err := os.Open(os.DevNull)
		if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
			return fmt.Errorf("the store needs %d more file descriptors; try again, or raise `ulimit -n`: %w",
				count, errors.Unwrap(err))
		}
		if err == nil {
			defer file.Close() //nolint:errcheck // Nothing was read or written.
		}
	}
	return nil
}
