package store

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
)

// The journal is a second copy of the effects' keys, independent of the database. A record is the
// key's length in two bytes, "+" or "-", the key, and a CRC-32C of all those.
const (
	recordOverhead = 2 + 1 + crc32.Size
	longestRecord  = 512
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// change is an effect's key that was added or deleted.
type change struct {
	key     string
	deleted bool
}

func additions(keys []string) []change {
	changes := make([]change, len(keys))
	for i, key := range keys {
		changes[i].key = key
	}
	return changes
}

func encodeChanges(changes []change) (data []byte) {
	for _, c := range changes {
		start, sign := len(data), byte('+')
		if c.deleted {
			sign = '-'
		}
		data = append(append(binary.BigEndian.AppendUint16(data, uint16(len(c.key))), sign), c.key...)
		data = binary.BigEndian.AppendUint32(data, crc32.Checksum(data[start:], castagnoli))
	}
	return data
}

// decodeChange returns a size of zero unless data begins with a whole record.
func decodeChange(data []byte) (c change, size int) {
	if len(data) <= recordOverhead {
		return c, 0
	}
	size = recordOverhead + int(binary.BigEndian.Uint16(data))
	end := size - crc32.Size
	if size > min(len(data), longestRecord) || crc32.Checksum(data[:end], castagnoli) != binary.BigEndian.Uint32(data[end:]) {
		return c, 0
	}
	return change{string(data[3:end]), data[2] == '-'}, size
}

// journal is what could be read of the file.
type journal struct {
	keys    []string // that were added and not deleted, in order
	changes []change
	digest  digest
	isClean bool // it exists, and is whole records only
}

func readJournal(repo string) (journal, error) {
	data, err := os.ReadFile(filepath.Join(repo, journalFile))
	if errors.Is(err, os.ErrNotExist) {
		return journal{}, nil
	}
	return decodeJournal(data), err
}

func decodeJournal(data []byte) journal {
	j := journal{isClean: true}
	last := map[string]int{}
	for len(data) > 0 {
		c, size := decodeChange(data)
		if data = data[max(size, 1):]; size == 0 {
			j.isClean = false
			continue
		}
		last[c.key], j.changes = len(j.changes), append(j.changes, c)
	}
	for i, c := range j.changes {
		if !c.deleted && last[c.key] == i {
			j.keys = append(j.keys, c.key)
		}
	}
	j.digest = digestOf(j.keys)
	return j
}

// everHadDigest reports whether the journal is whole, and stood at a digest after some record.
func (j journal) everHadDigest(want digest) bool {
	var running digest
	return j.isClean && (want == running || slices.ContainsFunc(j.changes, func(c change) bool {
		running.toggle(c.key)
		return running == want
	}))
}

// hasIntactPrefix reports whether a journal's first records are whole, and come to a digest.
func hasIntactPrefix(data []byte, records int, want digest) bool {
	for range records {
		c, size := decodeChange(data)
		if data = data[size:]; size == 0 {
			return false
		}
		want.toggle(c.key)
	}
	return want == digest{}
}

// digest stands for a set of keys, whatever their order. It detects accidents, not attacks.
type digest [sha256.Size]byte

func digestOf(keys []string) (d digest) {
	for _, key := range keys {
		d.toggle(key)
	}
	return d
}

// toggle adds a key, or takes it out again.
func (d *digest) toggle(key string) {
	hash := sha256.Sum256([]byte(key))
	subtle.XORBytes(d[:], d[:], hash[:])
}

func (d digest) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, d[:]), nil }

func (d *digest) UnmarshalText(text []byte) error {
	decoded, err := hex.AppendDecode(nil, text)
	copy(d[:], decoded)
	return err
}
