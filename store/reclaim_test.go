package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// litter stores and removes about two megabytes.
func litter(s *Store) {
	for i := range 4 {
		tip := app.Give(job, fmt.Sprintf(`a/b x:%d {"a":"%s"}`, i, strings.Repeat("a", 500_000)))
		put(s, tip)
		kit.Must(0, s.Remove(context.Background(), tip.CID))
	}
}

func TestCollectingGivesTheDiskBackBesideWritesAndReads(t *testing.T) {
	repo, a, kept := t.TempDir(), &acknowledged{}, kit.Line("kept", 3)
	s := kit.Must(Open(repo))
	a.put(s, kept, app.Revoke(app.Give(job, "")))
	for round := range 3 {
		litter(s)
		var others sync.WaitGroup
		collecting, done := context.WithCancel(t.Context())
		others.Go(func() {
			for i := 0; collecting.Err() == nil && i < 100; i++ {
				a.put(s, app.Revoke(app.Give(job, fmt.Sprint("nonce=", round, "-", i))))
			}
		})
		others.Go(func() {
			for collecting.Err() == nil {
				if _, err := s.Token(t.Context(), kept.CID); err != nil {
					t.Error(err)
				}
			}
		})
		kit.Must(s.Collect(t.Context(), CollectOptions{}))
		done()
		if others.Wait(); s.Stats().DiskBytes > 2_000_000 {
			t.Errorf("%d bytes are left", s.Stats().DiskBytes)
		}
	}
	crashed := copyOf(t, repo)
	kit.Must(0, s.Close())
	for _, repo := range []string{repo, crashed} {
		s := openIn(t, repo)
		a.expectRevoked(t, s)
		if expectSound(t, s); len(a.gone(t, s)) > 0 || s.Mended() != nil {
			t.Errorf("%d tokens are gone; %v", len(a.gone(t, s)), s.Mended())
		}
	}
}

func TestACrashAtEachStepOfReplacingTheDatabase(t *testing.T) {
	_, whole, a := usedRepo(t)
	move := func(from, to string, count int) {
		kit.Must(0, os.MkdirAll(to, 0o700))
		kit.Must(0, badgerdir.EachFile(from, to, func(from, to string) error {
			if count--; count < 0 {
				return nil
			}
			return os.Rename(from, to)
		}))
	}
	steps := []func(folder string){
		func(f string) {
			kit.Must(0, os.CopyFS(filepath.Join(f, "building"), os.DirFS(filepath.Join(whole, dataFolder))))
		},
		func(f string) { kit.Must(0, badgerdir.Commit(f)) },
		func(f string) {
			w := &witness{repo: filepath.Dir(f)}
			kit.Must(0, errors.Join(w.readSeal(), w.forgetEnd(), w.close()))
		},
		func(f string) { move(f, filepath.Join(f, "retired"), 2) },
		func(f string) { move(f, filepath.Join(f, "retired"), 99) },
		func(f string) { kit.Must(0, os.Rename(filepath.Join(f, "complete"), filepath.Join(f, "arriving"))) },
		func(f string) { move(filepath.Join(f, "arriving"), f, 2) },
		func(f string) { move(filepath.Join(f, "arriving"), f, 99) },
		func(f string) { kit.Must(0, os.Remove(filepath.Join(f, "arriving"))) },
		func(f string) { kit.Must(0, badgerdir.Tidy(f)) },
	}
	repo := copyOf(t, whole)
	for i, step := range steps {
		step(filepath.Join(repo, dataFolder))
		crashed := copyOf(t, repo)
		s := openIn(t, crashed)
		a.expectRevoked(t, s)
		if s.Mended() != nil {
			t.Errorf("after step %d, opening says %v", i, s.Mended())
		}
		if expectSound(t, s); len(a.gone(t, s)) > 0 || len(filesOf(crashed)) != len(filesOf(whole)) {
			t.Errorf("after step %d: %d tokens are gone, and the files are %v", i, len(a.gone(t, s)), filesOf(crashed))
		}
	}
}

func TestCollectingCopiesNoDamageAway(t *testing.T) {
	repo, tip := t.TempDir(), kit.Line("hit", 1)
	s := openIn(t, repo)
	revocation := app.Revoke(app.Give(job, ""))
	put(s, revocation, tip)
	litter(s)
	log := filepath.Join(repo, dataFolder, "000000.vlog")
	data := kit.Must(os.ReadFile(log))
	data[strings.Index(string(data), logKey(1))+30] ^= 1 // a record that marking does not read
	kit.Must(0, os.WriteFile(log, data, 0o600))
	if _, err := s.Collect(t.Context(), CollectOptions{}); !errors.Is(err, ErrDamaged) || held(s, tip) != 1 {
		t.Fatalf("got %v", err)
	}
	if report := kit.Must(s.Check(t.Context())); !report.OK || report.Repaired != 1 || report.Copy == "" {
		t.Errorf("check: %+v", report)
	}
	kit.Must(s.Collect(t.Context(), CollectOptions{}))
	if next, _, err := s.NextRevocation(t.Context(), Cursor{}); next != revocation.CID || s.Stats().DiskBytes > 100_000 {
		t.Errorf("the log begins with %v, %v; %+v", next, err, s.Stats())
	}
}

func TestABackupHoldsUpNothingAndSeesNothingLater(t *testing.T) {
	s, tip := open(t), kit.Line("backed", 3)
	put(s, tip)
	litter(s)
	blocks := 0
	kit.Must(0, s.Backup(t.Context(), func(contents Contents) error {
		kit.Must(0, s.Remove(t.Context(), tip.CID))
		kit.Must(s.Collect(t.Context(), CollectOptions{}))
		put(s, kit.Line("later", 1))
		for block, err := range contents.Blocks {
			blocks += min(len(kit.Must(block, err).Data), 1)
		}
		return nil
	}))
	if blocks != 7 || held(s, tip) != 0 {
		t.Errorf("the backup has %d blocks, and the store %d of the chain", blocks, held(s, tip))
	}
}

// pausedEngine runs a step when a snapshot is first read.
type pausedEngine struct {
	engine
	step func()
}

func (p pausedEngine) snapshot() (reader, func(), error) {
	frozen, release, err := p.engine.snapshot()
	return &pausingEngine{frozenEngine{frozen, unfrozen{p.engine}}, p.step}, release, err
}

func TestWritesGoOnDuringACheck(t *testing.T) {
	s, removed := open(t), kit.Line("removed", 2)
	put(s, removed)
	db := s.db
	s.db = pausedEngine{db, func() {
		put(s, app.Revoke(app.Give(job, "")))
		kit.Must(s.Put(t.Context(), cachedEntry(kit.Line("fetched", 2))))
		kit.Must(0, s.Remove(t.Context(), removed.CID))
	}}
	if report := kit.Must(s.Check(t.Context())); !report.OK || report.Blocks != 2 || s.Stats().Tokens != 6 || s.Stats().Roots != 1 {
		t.Errorf("%+v, %+v", report, s.Stats())
	}
	s.db = db
	expectSound(t, s)
}
