package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
)

// Open opens the store in a repo folder. It makes one that is not there, and migrates an older one.
//
// It first proves that the store has all that it acknowledged. What it can mend from a whole copy it
// does, and reports in [Store.Mended]. Otherwise the error matches [ErrDamaged], and [Repair] is the way out.
func Open(repo string) (*Store, error) {
	version, err := readVersion(repo)
	if err != nil {
		return nil, err
	}
	if version < Version {
		if err := writeDraftVersion(repo); err != nil {
			return nil, err
		}
	}
	w := &witness{repo: repo, quarantine: quarantine{repo: repo}, expectsFiles: version == Version}
	if err := w.readSealAndSettle(); err != nil {
		return nil, err
	}
	folder := filepath.Join(repo, dataFolder)
	db, err := w.openDatabase(version == 0 && isBlank(folder))
	if err != nil {
		return nil, err
	}
	s := newStore(db)
	s.repo, s.files, s.isNew, s.nonces = repo, db, version == 0, newNonceFiles(repo)
	if err := s.start(context.Background(), w, version); err != nil {
		if errors.Is(err, ErrDamaged) {
			err = damageError(repo, fmt.Sprintf("%s: %s", folder, strings.TrimPrefix(err.Error(), ErrDamaged.Error()+": ")))
		}
		return nil, errors.Join(err, w.close(), db.Close())
	}
	s.reclaimPeriodically()
	return s, nil
}

// isBlank is true of a database that was never written to.
func isBlank(folder string) bool {
	for name := range fileSizes(folder) {
		if strings.HasSuffix(name, ".vlog") || strings.HasSuffix(name, ".sst") {
			return false
		}
	}
	return true
}

func damageError(repo, what string) error {
	return fmt.Errorf("%w: %s; run `cacaonode check --repo %s`, which keeps all that is whole and says what is lost", ErrDamaged, what, repo)
}

func (s *Store) start(ctx context.Context, w *witness, version int) error {
	t := &totals{}
	data, err := s.get(ctx, totalsKey)
	if err == nil && json.Unmarshal(data, t) != nil {
		return fmt.Errorf("%w: its totals do not decode", ErrDamaged)
	} else if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	if version == Version && w.seal != nil && t.Commits < w.seal.Commits {
		return fmt.Errorf("%w: it lacks the last %d acknowledged writes", ErrDamaged, w.seal.Commits-t.Commits)
	}
	s.totals.Store(t)
	if version == 1 {
		if err := s.migrate(ctx); err != nil {
			return fmt.Errorf("migrating the store to format version %d: %w", Version, err)
		}
	}
	if err := s.crossCheckEffects(ctx, w); err != nil {
		return err
	}
	if err := s.loadPending(ctx); err != nil {
		return err
	}
	if version < Version {
		if err := publishVersion(w.repo); err != nil {
			return err
		}
	}
	return s.reindexIfRoom(ctx)
}

// crossCheckEffects compares the journal of revocations and the database's copy with the digest in the totals, and
// mends either from the other. A revocation that only one of them has is kept.
func (s *Store) crossCheckEffects(ctx context.Context, w *witness) error {
	read, err := readJournal(w.repo)
	if err != nil {
		return err
	}
	keys, want := read.keys, s.totals.Load().Effects
	agrees := read.isClean && read.digest == want
	if !agrees {
		if keys, err = s.mendEffects(ctx, read.keys); err != nil {
			return err
		}
		if err := w.setJournalAside(read); err != nil {
			return err
		}
	}
	s.effects.load(keys)
	if err := w.openJournal(keys, read, !agrees); err != nil {
		return err
	}
	s.witness = w
	if err := w.recordCommit(nil, s.files, s.totals.Load()); err != nil {
		return err
	}
	return w.openFiles() // so that a revocation can be stored while connections hold every descriptor
}

// mendEffects adds to the database the effects that it lacks, and returns all of them.
func (s *Store) mendEffects(ctx context.Context, journaled []string) ([]string, error) {
	keys, err := s.allKeys(ctx, effectSpace)
	if err != nil {
		return nil, err
	}
	lacking := slices.DeleteFunc(slices.Clone(journaled), func(key string) bool {
		_, found := slices.BinarySearch(keys, key)
		return found
	})
	stored, all := digestOf(keys), slices.Concat(keys, lacking)
	if want := s.totals.Load().Effects; stored != want && digestOf(all) != want {
		return nil, fmt.Errorf("%w: neither it nor the file %q has all the revocations", ErrDamaged, journalFile)
	}
	return all, s.write(ctx, func(w *writer) error {
		w.totals.Effects = stored
		for _, key := range lacking {
			w.restoreEffect(key)
			w.commitIfFull()
		}
		return nil
	})
}

// readSealAndSettle also finishes a replacement of the database that has been committed. It leaves no file open.
func (w *witness) readSealAndSettle() error {
	if err := w.readSeal(); err != nil {
		return err
	}
	folder := filepath.Join(w.repo, dataFolder)
	return errors.Join(badgerdir.Settle(folder, w.forgetEnd), badgerdir.Tidy(folder), w.close())
}

// openDatabase spares hashing each table twice where it can. Badger skips one that is damaged, which is
// harmless if it is closed again before it has replayed or compacted anything.
func (w *witness) openDatabase(isBlank bool) (db *badgerEngine, err error) {
	folder := filepath.Join(w.repo, dataFolder)
	var findings badgerdir.Findings
	if !isBlank {
		if findings, err = w.inspectDatabase(!hasManySmallTables(folder)); err != nil {
			return nil, err
		}
	}
	if db, err = openBadger(folder); err != nil {
		return nil, fmt.Errorf("opening the store in %s: %w", w.repo, err)
	}
	db.unflushed.Store(findings.Unflushed)
	if db.hasOpened(findings.Unchecked) {
		return db, nil
	}
	if err := db.Close(); err != nil {
		return nil, err
	}
	if _, err := w.inspectDatabase(false); err != nil {
		return nil, err
	}
	return openBadger(folder) // a compaction had retired it
}

// inspectDatabase refuses damage, and cuts off what a crash tore.
func (w *witness) inspectDatabase(isBrief bool) (badgerdir.Findings, error) {
	folder := filepath.Join(w.repo, dataFolder)
	findings, err := badgerdir.Inspect(folder, w.acknowledged(), isBrief)
	if err != nil {
		return findings, err
	}
	if len(findings.Damage) > 0 {
		return findings, damageError(w.repo, strings.Join(describeDamage(folder, findings.Damage), ", and "))
	}
	for _, torn := range findings.Torn {
		if err := w.quarantine.keepFragment(torn); err != nil {
			return findings, err
		}
		if err := os.Truncate(filepath.Join(folder, torn.File), torn.Offset); err != nil {
			return findings, err
		}
		w.notef("%s ended in a write that was never finished; those bytes are in %s", filepath.Join(folder, torn.File), w.quarantine.folder)
	}
	return findings, nil
}

func describeDamage(folder string, damage []badgerdir.Damage) (sentences []string) {
	for _, d := range damage {
		sentences = append(sentences, filepath.Join(folder, d.File)+" "+d.Problem)
	}
	return sentences
}

// IsNew reports whether [Open] made the store.
func (s *Store) IsNew() bool { return s.isNew }

// Mended returns a sentence for each file that [Open] had to mend.
func (s *Store) Mended() []string {
	if s.witness == nil {
		return nil
	}
	return s.witness.notes
}
