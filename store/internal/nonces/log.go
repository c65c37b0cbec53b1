package nonces

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/cacaonode/cacaonode/store/internal/durable"
)

const (
	// A record is a key, a second and their CRC-32. The zero key states the floor.
	recordSize        = len(Key{}) + 8 + 4
	recordsPerSegment = 1 << 16
	// inUseFile is there while the log is in use, and names the boot that the machine was in.
	inUseFile = "open"
	// maxSecondsAhead is beyond the latest second that most spent nonces could have had. Whoever accepts
	// later ones asks [Log.MayHaveLost].
	maxSecondsAhead = 6
)

// lossKey is the key of the record that states Log.lostUntil. A release that does not know it reads a
// spent nonce, which is harmless.
var lossKey = Key{0: 1}

// Log is safe for concurrent use. It writes each nonce before accepting it, but waits for no disk: the
// kernel keeps what a killed process wrote. If the machine itself went down, or the log is damaged, it
// refuses all that was made before it was opened.
type Log struct {
	folder string
	// lostUntil is the last second at which the log was opened and found to lack nonces, perhaps. It does not
	// change once the log is open.
	lostUntil int64

	mutex    sync.Mutex
	table    table
	segments []segment // oldest first; the last is being written if file is set
	file     *os.File
	records  int
	isClosed bool
}

type segment struct{ number, latest int64 }

// BootID names this run of the machine, or is empty where that cannot be known.
func BootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return string(bytes.TrimSpace(id))
}

// Open reads the log in a folder, which it makes if need be.
func Open(folder, bootID string, now time.Time, capacity int) (*Log, error) {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, err
	}
	l := &Log{folder: folder, table: newTable()}
	isWhole, err := l.load(now.Unix(), capacity)
	if err != nil {
		return nil, err
	}
	marker := filepath.Join(folder, inUseFile)
	if earlier, err := os.ReadFile(marker); !errors.Is(err, fs.ErrNotExist) && (bootID == "" || string(earlier) != bootID) || !isWhole {
		l.table.floor = max(l.table.floor, now.Unix()+maxSecondsAhead)
		l.lostUntil = max(l.lostUntil, now.Unix())
	}
	if err := l.rotate(); err != nil {
		return nil, err
	}
	if err := durable.Replace(marker, []byte(bootID)); err != nil {
		return nil, errors.Join(err, l.file.Close())
	}
	return l, nil
}

func (l *Log) path(s segment) string { return filepath.Join(l.folder, fmt.Sprintf("%016d", s.number)) }

func (l *Log) load(now int64, capacity int) (isWhole bool, _ error) {
	entries, err := os.ReadDir(l.folder)
	if err != nil {
		return false, err
	}
	isWhole = true
	for _, entry := range entries {
		number, err := strconv.ParseInt(entry.Name(), 10, 64)
		if err != nil {
			continue
		}
		s := segment{number: number}
		data, err := os.ReadFile(l.path(s))
		if err != nil {
			return false, err
		}
		// Half a record at the end is of a write that failed, whose nonce was not accepted.
		for record := range slices.Chunk(data[:len(data)-len(data)%recordSize], recordSize) {
			switch key, second := Key(record), int64(binary.BigEndian.Uint64(record[len(Key{}):])); {
			case [recordSize]byte(record) != encode(key, second):
				isWhole = false
			case key == Key{}:
				l.table.floor = max(l.table.floor, second)
			case key == lossKey:
				l.lostUntil = max(l.lostUntil, second)
			default:
				l.table.add(key, second)
				s.latest = max(s.latest, second)
			}
		}
		l.table.trim(Bounds{now, l.table.floor + 1, capacity})
		l.segments = append(l.segments, s)
	}
	return isWhole, nil
}

func encode(key Key, second int64) (record [recordSize]byte) {
	body := binary.BigEndian.AppendUint64(append(record[:0], key[:]...), uint64(second))
	binary.BigEndian.PutUint32(record[len(body):], crc32.ChecksumIEEE(body))
	return record
}

// MayHaveLost reports whether a nonce could have been spent and then lost, given how far ahead its kind may
// be dated.
func (l *Log) MayHaveLost(second int64, ahead time.Duration) bool {
	return l.lostUntil > 0 && second <= l.lostUntil+int64(ahead.Seconds())+1
}

// Spend accepts a nonce that was made in some second, unless it is spent or too old.
func (l *Log) Spend(key Key, second int64, bounds Bounds) error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.isClosed {
		return fs.ErrClosed
	}
	l.table.trim(bounds)
	if err := l.table.check(key, second); err != nil {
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

// rotate begins a segment with the floor, and then deletes those that have nothing above it.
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
	err = l.write(Key{}, l.table.floor)
	if err == nil && l.lostUntil > 0 {
		err = l.write(lossKey, l.lostUntil)
	}
	if err == nil {
		err = errors.Join(file.Sync(), durable.SyncFolder(l.folder))
	}
	if err != nil { // or a full disk would gain an empty file for each request
		return errors.Join(err, l.endSegment(), os.Remove(l.path(next)))
	}
	l.segments = append(slices.DeleteFunc(l.segments, func(s segment) bool { return s.latest <= l.table.floor && os.Remove(l.path(s)) == nil }), next)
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
