package badgerdir

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"github.com/dgraph-io/badger"
	"github.com/dgraph-io/badger/options"
	"github.com/dgraph-io/badger/table"
	"github.com/dgraph-io/badger/y"
)

// Badger's own keys, which sort before the store's. The head says how much of the logs the tables cover.
const badgerPrefix, headKey, movedPrefix, commitKey = "!badger!", "!badger!head", "!badger!move", "!badger!txn"

// tables is what the manifest lists, checked.
type tables struct {
	whole, unchecked []uint64
	head             Position
	torn             []Fragment
	damage           []Damage
}

func readManifest(folder string) (listed map[uint64]badger.TableManifest, torn []Fragment, damage []Damage, err error) {
	file, err := os.Open(filepath.Join(folder, badger.ManifestFilename))
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil, []Damage{{badger.ManifestFilename, missing}}, nil
	} else if err != nil {
		return nil, nil, nil, err
	}
	defer file.Close() //nolint:errcheck // It was only read.
	manifest, end, err := badger.ReplayManifestFile(file)
	if err != nil {
		return nil, nil, []Damage{{badger.ManifestFilename, "does not decode"}}, nil
	}
	tail, err := io.ReadAll(io.NewSectionReader(file, end, 1<<40))
	if len(tail) > 0 {
		torn = []Fragment{{badger.ManifestFilename, end, tail}}
	}
	return manifest.Tables, torn, nil, err
}

// checkTables hashes them all or, if it is to be brief, only those that may have the head.
func checkTables(folder string, isBrief bool) (t tables, err error) {
	listed, torn, damage, err := readManifest(folder)
	if t.torn, t.damage = torn, damage; isBrief {
		t.unchecked = skipTablesWithoutHead(folder, listed)
	}
	var mutex sync.Mutex
	var checks sync.WaitGroup
	cores := make(chan struct{}, runtime.GOMAXPROCS(0))
	for id, entry := range listed {
		cores <- struct{}{}
		checks.Go(func() {
			defer func() { <-cores }()
			head, problem, failure := checkTable(folder, id, entry.Checksum)
			mutex.Lock()
			defer mutex.Unlock()
			if err = errors.Join(err, failure); problem != "" {
				t.damage = append(t.damage, Damage{table.IDToFilename(id), problem})
			} else if t.whole = append(t.whole, id); t.head.isBefore(head) {
				t.head = head
			}
		})
	}
	checks.Wait()
	return t, err
}

// skipTablesWithoutHead takes from a listing the tables that are there, and that cannot have the newest head. Each
// table of the top level has one, and is newer than all below it.
func skipTablesWithoutHead(folder string, listed map[uint64]badger.TableManifest) (skipped []uint64) {
	newest := uint64(0)
	for id, entry := range listed {
		if entry.Level == 0 {
			newest = max(newest, id)
		}
	}
	for id := range listed {
		if hasOwn, err := hasBadgerKeys(folder, id); err == nil && id != newest && (newest > 0 || !hasOwn) {
			skipped = append(skipped, id)
			delete(listed, id)
		}
	}
	return skipped
}

func hasBadgerKeys(folder string, id uint64) (bool, error) {
	file, err := os.Open(table.NewFilename(id, folder))
	if err != nil {
		return false, err
	}
	defer file.Close()          //nolint:errcheck // It was only read.
	opening := make([]byte, 32) // the first key starts within these
	_, err = file.ReadAt(opening, 0)
	return bytes.Contains(opening, []byte(badgerPrefix)), err
}

func checkTable(folder string, id uint64, checksum []byte) (head Position, problem string, err error) {
	file, err := os.Open(table.NewFilename(id, folder))
	if errors.Is(err, os.ErrNotExist) {
		return head, missing, nil
	} else if err != nil {
		return head, "", err
	}
	defer file.Close() //nolint:errcheck // It was only read.
	hash := sha256.New()
	if _, err := io.Copy(hash, file); err != nil {
		return head, "", err
	}
	if !bytes.Equal(hash.Sum(nil), checksum) {
		return head, "does not match its checksum", nil
	}
	if hasOwn, err := hasBadgerKeys(folder, id); !hasOwn {
		return head, "", err
	}
	err = readTable(folder, id, headKey, func(key []byte, _ uint64, value y.ValueStruct) bool {
		if string(key) == headKey { // the newest version comes first
			p := pointerIn(value.Value)
			head = Position{p.Log, p.Offset + int64(p.size)}
		}
		return false
	})
	return head, "", err
}

// pointer is the place of a record.
type pointer struct {
	Position
	size int
}

func pointerIn(value []byte) pointer {
	return pointer{Position{binary.BigEndian.Uint32(value), int64(binary.BigEndian.Uint32(value[8:]))}, int(binary.BigEndian.Uint32(value[4:]))}
}

// readTable visits the entries of a table that is whole, from a key on, for as long as visit says.
func readTable(folder string, id uint64, from string, visit func(key []byte, version uint64, value y.ValueStruct) bool) error {
	file, err := os.Open(table.NewFilename(id, folder))
	if err != nil {
		return err
	}
	opened, err := table.OpenTable(file, options.LoadToRAM, nil)
	if err != nil {
		return err
	}
	entries := opened.NewIterator(false)
	for entries.Seek(y.KeyWithTs([]byte(from), 1<<64-1)); entries.Valid(); entries.Next() {
		if !visit(y.ParseKey(entries.Key()), y.ParseTs(entries.Key()), entries.Value()) {
			break
		}
	}
	return errors.Join(entries.Close(), opened.Close())
}

// Audit checks the manifest and the tables of a database that is open, and that some logs are still there.
func Audit(folder string, logs []uint32) ([]Damage, error) {
	t, err := checkTables(folder, false)
	if err != nil {
		return nil, err
	}
	listed, _, _, err := readManifest(folder)
	damage := slices.DeleteFunc(t.damage, func(d Damage) bool { // a compaction may have retired it meanwhile
		id, isTable := table.ParseFileID(d.File)
		_, isListed := listed[id]
		return isTable && !isListed
	})
	for _, log := range logs {
		if _, err := os.Stat(filepath.Join(folder, LogName(log))); errors.Is(err, os.ErrNotExist) {
			damage = append(damage, Damage{LogName(log), missing})
		}
	}
	return damage, err
}
