package badgerdir

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dgraph-io/badger/table"
	"github.com/dgraph-io/badger/y"
)

// Remains is the last state of each key, as far as any whole table or log record tells it.
type Remains struct {
	// HasEveryKey is true if the logs alone are whole, or the tables with the logs that follow them.
	HasEveryKey bool

	folder  string
	entries map[string]entry
	logs    map[uint32]*os.File
}

type entry struct {
	version uint64
	deleted bool
	value   []byte   // if it is in a table
	at      *pointer // if it is in a log
}

// Salvage reads the keys that wanted picks. Every write is in a log and, sooner or later, in a table, so
// damage to one loses no key that the other has. Values stay on disk until they are asked for.
func Salvage(folder string, wanted func(key string) bool) (*Remains, error) {
	r := &Remains{folder: folder, entries: map[string]entry{}, logs: map[uint32]*os.File{}}
	logs, err := Logs(folder)
	if errors.Is(err, os.ErrNotExist) {
		return r, nil
	}
	t, tablesErr := checkTables(folder, false)
	if err := errors.Join(err, tablesErr); err != nil {
		return nil, err
	}
	for _, id := range t.whole {
		if err := r.readTable(id, wanted); err != nil {
			return nil, err
		}
	}
	if hasEveryLog := len(logs) > 0 && int(logs[len(logs)-1]) == len(logs)-1; !hasEveryLog {
		r.readUnlistedTables(t, wanted)
	}
	lastFlaw, end, err := r.readLogs(logs, wanted)
	logsAreWhole := lastFlaw == nil && end != Position{} && !end.isBefore(t.head)
	r.HasEveryKey = logsAreWhole || len(t.damage) == 0 && len(logs) > 0 && (lastFlaw == nil || lastFlaw.isBefore(t.head))
	return r, err
}

func (r *Remains) readTable(id uint64, wanted func(string) bool) error {
	return readTable(r.folder, id, "/", func(key []byte, version uint64, value y.ValueStruct) bool {
		e := entry{version: version, deleted: value.Meta&isDeletion != 0}
		if value.Meta&isPointer != 0 {
			e.at = new(pointerIn(value.Value))
		} else {
			e.value = bytes.Clone(value.Value)
		}
		r.keepNewest(string(key), e, wanted)
		return true
	})
}

// readUnlistedTables is for a damaged manifest, when old logs have been cleaned up and so the tables are the
// only copy of some keys. There is no checksum for these, so one that cannot be read is passed over.
func (r *Remains) readUnlistedTables(listed tables, wanted func(string) bool) {
	entries, _ := os.ReadDir(r.folder) // it was listed a moment ago
	for _, file := range entries {
		id, isTable := table.ParseFileID(file.Name())
		if isTable && !slices.Contains(listed.whole, id) && !slices.ContainsFunc(listed.damage, func(d Damage) bool { return d.File == file.Name() }) {
			func() {
				defer func() { _ = recover() }()
				_ = r.readTable(id, wanted)
			}()
		}
	}
}

func (r *Remains) readLogs(logs []uint32, wanted func(string) bool) (lastFlaw *Position, end Position, err error) {
	for _, log := range logs {
		if log > 0 && !slices.Contains(logs, log-1) {
			lastFlaw = &Position{log - 1, 1 << 40}
		}
		data, size, err := readLog(r.folder, Position{Log: log})
		if err != nil {
			return nil, end, err
		}
		end = Position{log, size}
		for record := range records(data) {
			at := pointer{Position{log, int64(record.start)}, record.end - record.start}
			key, moved := strings.CutPrefix(string(record.key), movedPrefix) // by Badger's own clean-up
			deleted := record.flags&isDeletion != 0
			if !record.isWhole {
				lastFlaw = &at.Position
			} else if !moved || !deleted {
				r.keepNewest(key, entry{version: record.version, deleted: deleted, at: &at}, wanted)
			}
		}
	}
	return lastFlaw, end, nil
}

func (r *Remains) keepNewest(key string, e entry, wanted func(string) bool) {
	if wanted(key) && e.version >= r.entries[key].version {
		r.entries[key] = e
	}
}

// Keys returns those with a prefix, in order.
func (r *Remains) Keys(prefix string) (keys []string) {
	for key, e := range r.entries {
		if !e.deleted && strings.HasPrefix(key, prefix) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// Value returns a key's value, if that is whole. The error is for a failure to read.
func (r *Remains) Value(key string) (value []byte, isWhole bool, err error) {
	e, found := r.entries[key]
	if !found || e.deleted || e.at == nil {
		return e.value, found && !e.deleted, nil
	}
	if r.logs[e.at.Log] == nil {
		file, err := os.Open(filepath.Join(r.folder, LogName(e.at.Log)))
		if errors.Is(err, os.ErrNotExist) {
			return nil, false, nil
		} else if err != nil {
			return nil, false, err
		}
		r.logs[e.at.Log] = file
	}
	data := make([]byte, e.at.size)
	if _, err := r.logs[e.at.Log].ReadAt(data, e.at.Offset); err != nil && !errors.Is(err, io.EOF) {
		return nil, false, err
	}
	record := recordAt(data, 0)
	return record.value, record.isWhole && strings.TrimPrefix(string(record.key), movedPrefix) == key, nil
}

// Close frees the logs.
func (r *Remains) Close() (err error) {
	for _, file := range r.logs {
		err = errors.Join(err, file.Close())
	}
	return err
}
