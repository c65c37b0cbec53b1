package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"

	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
	"github.com/cacaonode/cacaonode/store/internal/durable"
)

// witness keeps, outside the database, the two files that it is checked against: the journal and the seal. Both
// are written after each commit and before it is acknowledged, so neither is ever ahead of a sound database.
type witness struct {
	repo         string
	quarantine   quarantine
	expectsFiles bool // the files should be there already
	notes        []string

	journal  *os.File
	records  int
	openSeal *os.File
	seal     *seal // nil if there is none that is whole
}

// seal is the state after the last acknowledged write. It tells a log that lost its end from one that a
// crash tore. The file is these fields, big-endian, and their CRC-32C.
type seal struct {
	End                    badgerdir.Position
	Commits, Tokens, Roots int64
	Effects                digest
}

func (s seal) encode() []byte {
	data, _ := binary.Append(nil, binary.BigEndian, s) // every field has a fixed size
	return binary.BigEndian.AppendUint32(data, crc32.Checksum(data, castagnoli))
}

func (w *witness) notef(format string, args ...any) {
	w.notes = append(w.notes, fmt.Sprintf(format, args...))
}

func (w *witness) readSeal() error {
	data, err := os.ReadFile(filepath.Join(w.repo, sealFile))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	var read seal
	if _, short := binary.Decode(data, binary.BigEndian, &read); short == nil && bytes.Equal(read.encode(), data) {
		w.seal = &read
	}
	return err
}

func (w *witness) acknowledged() *badgerdir.Position {
	if w.seal == nil {
		return nil
	}
	return &w.seal.End
}

// forgetEnd is for a database that is being replaced, whose logs end elsewhere and whose commits may be counted
// afresh. The seal stays, claiming neither, so that one which is missing always means damage.
func (w *witness) forgetEnd() error {
	if w.seal == nil {
		return nil
	}
	next := *w.seal
	next.End = badgerdir.Position{}
	next.Commits = 0
	if err := w.writeSeal(next); err != nil {
		return err
	}
	return w.openSeal.Sync()
}

// openFiles must succeed before a commit, so that recording that needs no file descriptor.
func (w *witness) openFiles() (err error) {
	if w.journal == nil {
		if w.journal, err = os.OpenFile(filepath.Join(w.repo, journalFile), os.O_WRONLY|os.O_APPEND, 0); err != nil {
			return err
		}
	}
	return w.openSealFile()
}

func (w *witness) openSealFile() (err error) {
	if w.openSeal == nil {
		w.openSeal, err = os.OpenFile(filepath.Join(w.repo, sealFile), os.O_WRONLY|os.O_CREATE, 0o600)
	}
	return err
}

func (w *witness) writeSeal(next seal) error {
	if err := w.openSealFile(); err != nil {
		return err
	}
	w.seal = &next
	_, err := w.openSeal.WriteAt(next.encode(), 0)
	return err
}

// setJournalAside keeps a journal that is about to be written again, unless a crash merely left it behind.
func (w *witness) setJournalAside(read journal) error {
	if !w.expectsFiles || read.isClean && w.seal != nil && read.everHadDigest(w.seal.Effects) {
		return nil
	}
	w.notef("%s was missing or damaged, and has been written again from the database", filepath.Join(w.repo, journalFile))
	return w.quarantine.keepFile(journalFile)
}

func (w *witness) openJournal(keys []string, read journal, mustRewrite bool) (err error) {
	if mustRewrite {
		return w.rewriteJournal(keys)
	}
	w.records = len(read.changes)
	w.journal, err = os.OpenFile(filepath.Join(w.repo, journalFile), os.O_WRONLY|os.O_APPEND, 0)
	return err
}

// rewriteJournal leaves the old one in place if it fails. If it cannot open either, the next write does.
func (w *witness) rewriteJournal(keys []string) (err error) {
	path := filepath.Join(w.repo, journalFile)
	if w.journal != nil {
		_ = w.journal.Close() // every write to it was synced
	}
	if err = durable.Replace(path, encodeChanges(additions(keys))); err == nil {
		w.records = len(keys)
	}
	file, openErr := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	w.journal = file
	return errors.Join(err, openErr)
}

// recordCommit does not sync the seal: one that a power cut leaves behind only claims less.
func (w *witness) recordCommit(changes []change, db localFiles, t *totals) error {
	if len(changes) > 0 {
		_, err := w.journal.Write(encodeChanges(changes))
		if err := errors.Join(err, w.journal.Sync()); err != nil {
			return err
		}
		w.records += len(changes)
	}
	end, err := db.end()
	next := seal{end, t.Commits, t.Tokens, t.Roots, t.Effects}
	if err != nil || w.seal != nil && *w.seal == next {
		return err
	}
	path := filepath.Join(w.repo, sealFile)
	if w.seal == nil {
		if w.expectsFiles {
			w.notef("%s was missing or damaged, and has been written again from the database", path)
			err = w.quarantine.keepFile(sealFile)
		}
		if err == nil {
			w.seal, err = &next, durable.Replace(path, next.encode())
		}
		return err
	}
	return w.writeSeal(next)
}

func (w *witness) close() (err error) {
	if w.openSeal != nil {
		err = errors.Join(w.openSeal.Sync(), w.openSeal.Close())
	}
	if w.journal != nil {
		err = errors.Join(err, w.journal.Close())
	}
	w.openSeal, w.journal = nil, nil
	return err
}
