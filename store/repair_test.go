package store

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestWithNoWholeCopyOfTheRevocationsOnlyAcceptingTheLossOpens(t *testing.T) {
	repo, _, _ := usedRepo(t)
	for _, file := range []string{journalFile, filepath.Join(dataFolder, "000000.vlog")} {
		damageFile(filepath.Join(repo, file), nil, func(_ *rand.Rand, data []byte) []byte { return data[:len(data)*3/4] })
	}
	before := filesOf(repo)
	_, openErr := Open(repo)
	if _, err := Repair(t.Context(), repo, false); !errors.Is(openErr, ErrDamaged) || !errors.Is(err, ErrDamaged) || !slices.Equal(filesOf(repo), before) {
		t.Fatalf("opening gave %v, and repairing %v", openErr, err)
	}
	if report := kit.Must(Repair(t.Context(), repo, true)); report.OK || report.Unnamed == 0 || len(openIn(t, repo).EffectsSince(0)) < 12 {
		t.Errorf("got %+v", report)
	}
}

func TestADatabaseThatIsOlderOrGoneIsRefused(t *testing.T) {
	repo, a := t.TempDir(), &acknowledged{}
	s := kit.Must(Open(repo))
	put(s, kit.Line("early", 2))
	older := copyOf(t, filepath.Join(repo, dataFolder))
	a.put(s, app.Revoke(app.Give(job, "")))
	kit.Must(0, s.Close())
	for _, replacement := range []string{older, ""} {
		repo := copyOf(t, repo)
		if kit.Must(0, os.RemoveAll(filepath.Join(repo, dataFolder))); replacement != "" {
			kit.Must(0, os.CopyFS(filepath.Join(repo, dataFolder), os.DirFS(replacement)))
		}
		s, report := recoverStore(t, repo, dataFolder+"/")
		if a.expectRevoked(t, s); report.OK || report.Unnamed < 2 {
			t.Errorf("got %+v", report)
		}
		var unproven []cid.Cid
		kit.Must(0, s.Backup(t.Context(), func(c Contents) error { unproven = c.Unproven; return nil }))
		if len(unproven) != 1 {
			t.Errorf("a backup does not say that it cannot keep the revocation: %v", unproven)
		}
	}
}

func TestACopyFromBeforeACollectionIsRefused(t *testing.T) {
	repo, a := t.TempDir(), &acknowledged{}
	s := kit.Must(Open(repo))
	litter(s)
	older := copyOf(t, filepath.Join(repo, dataFolder)) // its log is longer than the next
	kit.Must(s.Collect(t.Context(), CollectOptions{}))
	a.put(s, app.Revoke(app.Give(job, "")))
	kit.Must(0, s.Close())
	kit.Must(0, os.RemoveAll(filepath.Join(repo, dataFolder)))
	kit.Must(0, os.CopyFS(filepath.Join(repo, dataFolder), os.DirFS(older)))
	s, report := recoverStore(t, repo, dataFolder+"/")
	if a.expectRevoked(t, s); report.Unnamed == 0 {
		t.Errorf("got %+v", report)
	}
}

func TestAStoreThatWasEmptiedIsNotTakenForANewOne(t *testing.T) {
	_, current, _ := usedRepo(t)
	for _, whole := range []string{current, kit.Path("testdata", "repo-v1")} {
		for _, way := range []string{"empty", "missing"} {
			repo := copyOf(t, whole)
			for _, file := range slices.DeleteFunc(filesOf(repo), func(name string) bool { return name == versionFile }) {
				damageFile(filepath.Join(repo, file), nil, harms[way])
			}
			_, openErr := Open(repo)
			if _, err := Repair(t.Context(), repo, false); !errors.Is(openErr, ErrDamaged) || !errors.Is(err, ErrDamaged) {
				t.Errorf("%s: opening gave %v, and repairing %v", way, openErr, err)
			}
		}
	}
}

func TestTipsSurviveADamagedManifestOnceTheirLogIsGone(t *testing.T) {
	_, repo, _ := usedRepo(t)
	folder := filepath.Join(repo, dataFolder)
	kit.Must(0, os.Remove(filepath.Join(folder, "000000.vlog")))
	kit.Must(0, os.WriteFile(filepath.Join(folder, "000001.vlog"), nil, 0o600))
	damageFile(filepath.Join(folder, "MANIFEST"), nil, harms["empty"])
	if kit.Must(Repair(t.Context(), repo, false)); openIn(t, repo).Stats().Roots != 36 {
		t.Error("the tables were not read")
	}
}
