package badgerdir

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dgraph-io/badger/y"
)

// A log record is a header, the key with its version, the value and a CRC of all those. The header has the
// two lengths, an expiry, the flags and a byte for the user. The store sets neither expiry nor that byte.
const (
	headerSize, versionSize = 18, 8

	isDeletion    = 1 << 0
	isPointer     = 1 << 1
	inTransaction = 1 << 6
	isCommit      = 1 << 7
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Position is a place in the logs.
type Position struct {
	Log    uint32 `json:"log"`
	Offset int64  `json:"offset"`
}

func (p Position) isBefore(other Position) bool {
	return p.Log < other.Log || p.Log == other.Log && p.Offset < other.Offset
}

// LogName is the name of a log's file.
func LogName(log uint32) string { return fmt.Sprintf("%06d.vlog", log) }

// Logs returns the numbers of a folder's logs, in order.
func Logs(folder string) (logs []uint32, err error) {
	entries, err := os.ReadDir(folder)
	for _, entry := range entries {
		name, isLog := strings.CutSuffix(entry.Name(), ".vlog")
		if log, err := strconv.ParseUint(name, 10, 32); isLog && err == nil {
			logs = append(logs, uint32(log))
		}
	}
	slices.Sort(logs)
	return logs, err
}

// End returns where the logs end, given the number of one that exists.
func End(folder string, log uint32) (Position, error) {
	info, err := os.Stat(filepath.Join(folder, LogName(log)))
	if err != nil {
		return Position{}, err
	}
	if later, err := End(folder, log+1); !errors.Is(err, os.ErrNotExist) {
		return later, err
	}
	return Position{log, info.Size()}, nil
}

// readLog returns a log from an offset to its end, and its size.
func readLog(folder string, from Position) (data []byte, size int64, err error) {
	file, err := os.Open(filepath.Join(folder, LogName(from.Log)))
	if err != nil {
		return nil, 0, err
	}
	defer file.Close() //nolint:errcheck // It was only read.
	if size, err = file.Seek(0, io.SeekEnd); err != nil || size <= from.Offset {
		return nil, size, err
	}
	data = make([]byte, size-from.Offset)
	_, err = file.ReadAt(data, from.Offset)
	return data, size, err
}

// record is a stretch of a log. Unless it is whole, only its place is known.
type record struct {
	start, end int
	isWhole    bool
	key, value []byte
	version    uint64
	flags      byte
}

// sizeAt is the length that a header gives its record, or zero if it is no header or the record would not fit.
func sizeAt(data []byte, at int) int {
	if len(data)-at < headerSize {
		return 0
	}
	keySize, valueSize := int64(binary.BigEndian.Uint32(data[at:])), int64(binary.BigEndian.Uint32(data[at+4:]))
	size := headerSize + keySize + valueSize + crc32.Size
	if keySize <= versionSize || keySize > 1<<16 || binary.BigEndian.Uint64(data[at+8:]) != 0 || size > int64(len(data)-at) {
		return 0
	}
	return int(size)
}

func recordAt(data []byte, at int) record {
	end := at + sizeAt(data, at)
	if end == at || crc32.Checksum(data[at:end-crc32.Size], castagnoli) != binary.BigEndian.Uint32(data[end-crc32.Size:]) {
		return record{start: at, end: end}
	}
	key := data[at+headerSize:][:binary.BigEndian.Uint32(data[at:])]
	return record{at, end, true, y.ParseKey(key), data[at+headerSize+len(key) : end-crc32.Size], y.ParseTs(key), data[at+16]}
}

// records goes on past damage, where Badger stops.
func records(data []byte) iter.Seq[record] {
	return func(yield func(record) bool) {
		for at := 0; at < len(data); {
			r := recordAt(data, at)
			if !r.isWhole && (r.end == at || r.end < len(data) && !recordAt(data, r.end).isWhole) { // its lengths are wrong too
				for r.end = at + 1; r.end < len(data) && !recordAt(data, r.end).isWhole; r.end++ {
				}
			}
			if at = r.end; !yield(r) {
				return
			}
		}
	}
}

// replayableLength returns how much of a log Badger would replay, and how many commits lie beyond that.
func replayableLength(data []byte) (end, laterCommits int) {
	var open uint64 // the version of the transaction in progress
	broken := false
	for r := range records(data) {
		switch {
		case broken || !r.isWhole || open != 0 && r.version != open:
			if broken = true; r.flags&isCommit != 0 {
				laterCommits++
			}
		case r.flags&inTransaction != 0:
			open = r.version
		case r.flags&isCommit != 0 && open == 0:
			broken = true
		default:
			open, end = 0, r.end
		}
	}
	return end, laterCommits
}

// tableBytes is the most that some whole records take in a table.
func tableBytes(data []byte) (size int64) {
	const overhead = 64 // with a short value, or a pointer to a long one
	for at := 0; at < len(data); at += sizeAt(data, at) {
		size += int64(binary.BigEndian.Uint32(data[at:])) + overhead
	}
	return size
}

// looksDamaged is true of a log's unusable end that is damaged rather than cut short: it has a bad record
// of full length, or all the bytes of a commit.
func looksDamaged(tail []byte) bool {
	for r := range records(tail) {
		if !r.isWhole && sizeAt(tail, r.start) > 0 {
			return true
		}
	}
	_, rest, found := bytes.Cut(tail, []byte(commitKey))
	return found && len(rest) >= versionSize && len(rest) >= versionSize+len(strconv.FormatUint(^binary.BigEndian.Uint64(rest), 10))+crc32.Size
}

// Fragment is bytes of a file that Badger cannot use.
type Fragment struct {
	File   string
	Offset int64
	Data   []byte
}

// Fragments visits each stretch of the logs, up to an end, that is not a whole record.
func Fragments(folder string, end Position, visit func(Fragment) error) error {
	logs, err := Logs(folder)
	if err != nil {
		return err
	}
	for _, log := range logs {
		data, _, err := readLog(folder, Position{Log: log})
		if err != nil {
			return err
		}
		for r := range records(data) {
			if !r.isWhole && (Position{log, int64(r.start)}).isBefore(end) {
				if err := visit(Fragment{LogName(log), int64(r.start), data[r.start:r.end]}); err != nil {
					return err
				}
			}
		}
	}
	return nil
}
