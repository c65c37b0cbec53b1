package nonces

// Opening a log finds out what it may lack. After a power cut or damage, that is every second that its summary
// calls used. An earlier release kept no summary, so for its log the clock is all that there is to go by.

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/cacaonode/cacaonode/store/internal/durable"
)

// BootID names this run of the machine, or is empty where that cannot be known.
func BootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return string(bytes.TrimSpace(id))
}

// Open reads the log in a folder, which it makes if need be. No other process has had the log since now.
func Open(folder, bootID string, now time.Time, capacity int) (*Log, error) {
	if err := durable.MakeFolder(folder); err != nil {
		return nil, err
	}
	saved, err := readSummary(folder)
	if err != nil {
		return nil, err
	}
	l := &Log{folder: folder, table: newTable(), summary: saved}
	l.table.forgotten = saved.Forgotten
	found, err := l.load(now.Unix(), capacity)
	if err != nil {
		return nil, err
	}
	marker := filepath.Join(folder, inUseFile)
	earlierBoot, err := os.ReadFile(marker)
	wasInUse := !errors.Is(err, fs.ErrNotExist)
	wasCutOff := wasInUse && (bootID == "" || string(earlierBoot) != bootID)
	mayLack := wasCutOff || found.isDamaged || found.lastSegment < saved.Segment
	if found.lastSegment > saved.Segment || saved.Segment == 0 {
		l.adopt(found, mayLack, now.Unix())
	}
	if mayLack {
		l.summary.Lost = l.summary.Lost.with(now.Unix(), l.summary.Used...)
		l.summary.RestartedAt = now.Unix()
	} else if wasInUse {
		// Close declares the whole log to be on disk, so what a killed process wrote must get there too.
		if err := l.syncSegments(); err != nil {
			return nil, err
		}
	}
	// The loss is on disk before the marker stops telling of it.
	if err := l.rotate(); err != nil {
		return nil, err
	}
	if err := durable.Replace(marker, []byte(bootID)); err != nil {
		return nil, errors.Join(err, l.file.Close())
	}
	return l, nil
}

// findings is what the segments say besides their nonces.
type findings struct {
	lastSegment      int64
	floor, lostUntil int64
	isDamaged        bool
}

// load forgets nothing for its age, since the clock is least to be trusted at a start.
func (l *Log) load(now int64, capacity int) (found findings, _ error) {
	entries, err := os.ReadDir(l.folder)
	if err != nil {
		return found, err
	}
	for _, entry := range entries {
		number, err := strconv.ParseInt(entry.Name(), 10, 64)
		if err != nil {
			continue
		}
		s := segment{number: number}
		data, err := os.ReadFile(l.path(s))
		if err != nil {
			return found, err
		}
		isDamaged := false
		// Half a record at the end is of a write that failed, whose nonce was not accepted.
		for record := range slices.Chunk(data[:len(data)-len(data)%recordSize], recordSize) {
			switch key, second := Key(record), int64(binary.BigEndian.Uint64(record[len(Key{}):])); {
			case [recordSize]byte(record) != encode(key, second):
				isDamaged = true
			case key == Key{}:
				found.floor = max(found.floor, second)
			case key == lossKey:
				found.lostUntil = max(found.lostUntil, second)
			case !l.table.forgotten.covers(second, 0):
				l.table.add(key, second)
				s.latest = max(s.latest, second)
			}
		}
		for l.table.isOverfull(now, capacity) {
			l.table.forgetOldest(now, l.table.oldest)
		}
		if isDamaged {
			found.isDamaged = true
			s.latest = 0 // all of it counts as lost, so it is deleted and not found damaged again
		}
		found.lastSegment = number
		l.segments = append(l.segments, s)
	}
	return found, nil
}

// adopt brings the summary up to date with segments that were written without it. Their floor does not say which
// seconds under it were used, so all are refused.
func (l *Log) adopt(found findings, mayLack bool, now int64) {
	if mayLack {
		found.lostUntil = max(found.lostUntil, now)
	}
	if found.lostUntil > 0 {
		l.summary.Lost = l.summary.Lost.with(now, span{0, found.lostUntil + 1})
	}
	if found.floor > 0 {
		l.table.forgotten = l.table.forgotten.with(now, span{0, found.floor})
	}
	var used []span
	for second := range l.table.bySecond {
		used = append(used, span{second, second})
	}
	l.summary.Used = l.summary.Used.with(now, used...)
}

func (l *Log) syncSegments() error {
	for _, s := range l.segments {
		file, err := os.OpenFile(l.path(s), os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		if err := errors.Join(file.Sync(), file.Close()); err != nil {
			return err
		}
	}
	return nil
}
