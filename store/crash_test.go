package store

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// Each write goes to the database, the journal and then the seal.
func TestACrashBetweenTheThreeWritesOpensQuietly(t *testing.T) {
	repo, a := t.TempDir(), &acknowledged{}
	s := openIn(t, repo)
	a.put(s, app.Revoke(app.Give(job, "nonce=1")))
	before := copyOf(t, repo)
	a.put(s, app.Revoke(app.Give(job, "nonce=2")))
	for _, behind := range [][]string{{sealFile}, {sealFile, journalFile}} {
		crashed := copyOf(t, repo)
		for _, file := range behind {
			kit.Must(0, os.WriteFile(filepath.Join(crashed, file), kit.Must(os.ReadFile(filepath.Join(before, file))), 0o600))
		}
		s := openIn(t, crashed)
		a.expectRevoked(t, s)
		if expectSound(t, s); s.Mended() != nil {
			t.Errorf("with %v behind: %v", behind, s.Mended())
		}
	}
}

func TestAWriteThatTheJournalMissesIsNotAcknowledged(t *testing.T) {
	repo, entry := t.TempDir(), entryOf(app.Revoke(app.Give(job, "")))
	s := kit.Must(Open(repo))
	kit.Must(0, s.witness.journal.Close())
	if _, err := s.Put(t.Context(), entry); err == nil || s.Err() == nil {
		t.Errorf("got %v", err)
	}
	_ = s.Close()
	expectSound(t, openIn(t, repo))
}

func TestAMigrationThatFailsAtAnyCommitCanBeRunAgain(t *testing.T) {
	for _, applies := range []bool{false, true} {
		repo := copyOf(t, kit.Path("testdata", "repo-v1"))
		kit.Must(0, writeDraftVersion(repo))
		s := newStore(&failingEngine{engine: kit.Must(openBadger(filepath.Join(repo, dataFolder))), countdown: 1, applies: applies})
		if err := s.start(t.Context(), &witness{repo: repo}, 1); !errors.Is(err, errInjected) || kit.Must(readVersion(repo)) != 1 {
			t.Fatalf("got %v", err)
		}
		kit.Must(0, s.db.Close())
		s = openIn(t, repo)
		if expectSound(t, s); len(s.EffectsSince(0)) != 2 || s.Stats().Tokens != 23 || kit.Must(readVersion(repo)) != Version {
			t.Errorf("%d effects, %+v", len(s.EffectsSince(0)), s.Stats())
		}
	}
}

func TestWithoutASealADamagedLastCommitIsNoTornWrite(t *testing.T) {
	crashed, _, _ := usedRepo(t)
	kit.Must(0, os.Remove(filepath.Join(crashed, sealFile)))
	for back := 1; back < 43; back++ { // each byte of the commit
		repo := copyOf(t, crashed)
		damageFile(filepath.Join(repo, dataFolder, "000000.vlog"), nil, func(_ *rand.Rand, data []byte) []byte {
			data[len(data)-back] ^= 1
			return data
		})
		if _, err := Open(repo); !errors.Is(err, ErrDamaged) {
			t.Errorf("%d bytes from the end: %v", back, err)
		}
	}
}
