package nonces

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/cacaonode/cacaonode/store/internal/durable"
)

const (
	// A record is a key, a second and their CRC-32. The zero key states the floor, which is the latest
	// second that is refused.
	recordSize        = len(Key{}) + 8 + 4
	recordsPerSegment = 1 << 16
	// inUseFile is there while the log is in use, and names the boot that the machine was in.
	inUseFile = "open"
	// leastAhead is how many seconds ahead any kind of nonce may be dated.
	leastAhead = 5
)

// lossKey is the key of the record that states the end of summary.Lost. A release that does not know it reads a
// spent nonce, which is harmless.
var lossKey = Key{0: 1}

// Log is safe for concurrent use. It writes each nonce before accepting it, but does not wait for the disk to have
// that: the kernel keeps what a killed process wrote. It waits only to note, every few seconds, which seconds are in
// use. If the machine itself went down, or the log is damaged, it refuses those.
type Log struct {
	folder string

	mutex    sync.Mutex
	table    table
	summary  summary
	segments []segment // oldest first; the last is being written if file is set
	file     *os.File
	records  int
	isClosed bool
}

type segment struct{ number, latest int64 }

func (l *Log) path(s segment) string { return filepath.Join(l.folder, fmt.Sprintf("%016d", s.number)) }

func encode(key Key, second int64) (record [recordSize]byte) {
	body := binary.BigEndian.AppendUint64(append(record[:0], key[:]...), uint64(second))
	binary.BigEndian.PutUint32(record[len(body):], crc32.ChecksumIEEE(body))
	return record
}

func secondsAhead(ahead time.Duration) int64 { return max(int64(ahead.Seconds()), leastAhead) }

// Refuses reports whether every nonce that is dated now is refused, given how far ahead its kind may be dated.
func (l *Log) Refuses(now int64, ahead time.Duration) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.noteClock(now)
	return l.mayHaveLost(now, secondsAhead(ahead)) || l.table.forgotten.covers(now, 0)
}

func (l *Log) noteClock(now int64) {
	if now < l.summary.RestartedAt {
		l.summary.RestartedAt = 0
	}
}

func (l *Log) mayHaveLost(second, ahead int64) bool {
	restartedAt := l.summary.RestartedAt
	return l.summary.Lost.covers(second, ahead) || restartedAt > 0 && second <= restartedAt+1+ahead
}

// Spend accepts a nonce that was made in some second, unless it is spent or may be. ahead is how far ahead its kind
// may be dated, and must be the same whenever that nonce comes.
func (l *Log) Spend(key Key, second int64, ahead time.Duration, bounds Bounds) error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.isClosed {
		return fs.ErrClosed
	}
	l.noteClock(bounds.Now)
	if l.mayHaveLost(second, secondsAhead(ahead)) {
		return ErrTooOld
	}
	l.table.trim(bounds)
	if err := l.table.check(key, second); err != nil {
		return err
	}
	if err := l.noteUsed(second, secondsAhead(ahead), bounds.Now); err != nil {
		return err
	}
	if l.file == nil || l.records >= recordsPerSegment {
		if err := l.rotate(); err != nil {
			return err
		}
	}
	last := &l.segments[len(l.segments)-1]
	last.latest = max(last.latest, second)
	if err := l.write(key, second); err != nil {
		return err
	}
	l.table.add(key, second)
	return nil
}

// noteUsed sees that the summary on disk covers a second. It covers the neighbouring ones too, so that few nonces wait
// for the disk, but ends a second after now at the latest, so that the wait after a power cut is short. Only a nonce
// that is dated further ahead than its kind allows takes it past that.
func (l *Log) noteUsed(second, ahead, now int64) error {
	if l.summary.Used.covers(second, ahead) {
		return nil
	}
	last := max(min(second, now)+1, second-ahead)
	next := l.summary
	next.Used = next.Used.with(now, span{last - 1 - leastAhead, last})
	return l.save(next)
}

// save leaves the summary in memory as it was if the write fails.
func (l *Log) save(next summary) error {
	next.Forgotten = l.table.forgotten
	if err := next.write(l.folder); err != nil {
		return err
	}
	l.summary = next
	return nil
}

// writeFloor is for a reader without the summary: an earlier release, or this one after damage.
func (l *Log) writeFloor() error {
	floor := l.table.forgotten.last()
	lostUntil := l.summary.Lost.last()
	if lostUntil == 0 {
		return l.write(Key{}, floor)
	}
	if err := l.write(Key{}, max(floor, lostUntil+leastAhead)); err != nil {
		return err
	}
	return l.write(lossKey, lostUntil)
}

func (l *Log) write(key Key, second int64) error {
	record := encode(key, second)
	if _, err := l.file.Write(record[:]); err != nil {
		return errors.Join(err, l.endSegment()) // what follows half a record could not be read
	}
	l.records++
	return nil
}

func (l *Log) endSegment() error {
	file := l.file
	if l.file = nil; file == nil {
		return nil
	}
	return errors.Join(file.Sync(), file.Close())
}

// rotate begins a segment, saves the summary, and only then deletes the segments whose nonces are all forgotten.
func (l *Log) rotate() error {
	if err := l.endSegment(); err != nil {
		return err
	}
	next := segment{number: 1}
	if len(l.segments) > 0 {
		next.number += l.segments[len(l.segments)-1].number
	}
	file, err := os.OpenFile(l.path(next), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	l.file, l.records = file, 0
	err = l.writeFloor()
	if err == nil {
		err = errors.Join(file.Sync(), durable.SyncFolder(l.folder))
	}
	if err == nil {
		updated := l.summary
		updated.Segment = next.number
		err = l.save(updated)
	}
	if err != nil { // or a full disk would gain an empty file for each request
		return errors.Join(err, l.endSegment(), os.Remove(l.path(next)))
	}
	l.segments = slices.DeleteFunc(l.segments, func(s segment) bool {
		return s.latest < l.table.oldest && os.Remove(l.path(s)) == nil
	})
	l.segments = append(l.segments, next)
	return nil
}

// Close puts the log on disk, so that it holds even if the machine stops.
func (l *Log) Close() error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.isClosed {
		return nil
	}
	l.isClosed = true
	if err := l.endSegment(); err != nil {
		return err
	}
	return os.Remove(filepath.Join(l.folder, inUseFile))
}
