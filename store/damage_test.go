package store

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var damageSeeds = flag.Uint64("damage-seeds", 1, "how many seeds to damage each file with")

// harm changes a file's bytes. Nil deletes it.
type harm func(random *rand.Rand, data []byte) []byte

func flipWithin(from, to func(size int) int) harm {
	return func(random *rand.Rand, data []byte) []byte {
		start := max(from(len(data)), 0)
		data[start+random.IntN(min(to(len(data)), len(data))-start)] ^= 1 << random.IntN(8)
		return data
	}
}

var harms = map[string]harm{
	"a flipped bit":     flipWithin(func(int) int { return 0 }, func(size int) int { return size }),
	"one near the top":  flipWithin(func(int) int { return 0 }, func(int) int { return 16 }),
	"one near the end":  flipWithin(func(size int) int { return size - 300 }, func(size int) int { return size }),
	"a byte short":      func(_ *rand.Rand, data []byte) []byte { return data[:len(data)-1] },
	"short":             func(random *rand.Rand, data []byte) []byte { return data[:random.IntN(len(data))] },
	"empty":             func(*rand.Rand, []byte) []byte { return []byte{} },
	"missing":           func(*rand.Rand, []byte) []byte { return nil },
	"junk at the end":   func(_ *rand.Rand, data []byte) []byte { return append(data, data[:min(len(data), 77)]...) },
	"a sector of zeros": zeroSector,
}

func zeroSector(random *rand.Rand, data []byte) []byte {
	start := random.IntN(len(data)) &^ 511
	clear(data[start:min(start+512, len(data))])
	return data
}

func damageFile(path string, random *rand.Rand, harm harm) {
	if data := harm(random, kit.Must(os.ReadFile(path))); data == nil {
		kit.Must(0, os.Remove(path))
	} else {
		kit.Must(0, os.WriteFile(path, data, 0o600))
	}
}

func copyOf(t *testing.T, repo string) string {
	copied := t.TempDir()
	kit.Must(0, os.CopyFS(copied, os.DirFS(repo)))
	return copied
}

func filesOf(repo string) (names []string) {
	kit.Must(0, fs.WalkDir(os.DirFS(repo), ".", func(name string, entry fs.DirEntry, err error) error {
		if info := kit.Must(entry.Info()); !info.IsDir() && info.Size() > 0 && entry.Name() != "LOCK" {
			names = append(names, name)
		}
		return err
	}))
	return names
}

// acknowledged is what a store was given.
type acknowledged struct {
	entries []Entry
	tokens  []cid.Cid
	keys    []chain.SignedKey
}

func (a *acknowledged) put(s *Store, tips ...*kit.Token) {
	for _, tip := range tips {
		entry := entryOf(tip)
		a.entries, a.tokens = append(a.entries, entry), append(a.tokens, kit.Must(s.Put(context.Background(), entry)).Tokens...)
		for _, effect := range entry.Revocations {
			a.keys = append(a.keys, effect.Key)
		}
	}
}

func (a *acknowledged) expectRevoked(t *testing.T, s *Store) {
	t.Helper()
	for _, key := range a.keys {
		if !kit.Must(s.RevokedBy(t.Context(), key)).Defined() {
			t.Fatal("a revocation has lost its effect")
		}
	}
}

func (a *acknowledged) gone(t *testing.T, s *Store) []cid.Cid {
	return slices.DeleteFunc(slices.Clone(a.tokens), func(c cid.Cid) bool {
		_, err := s.Get(t.Context(), c)
		return err == nil
	})
}

// usedRepo returns a repo that was written in three runs, as a crash and as a clean stop leave it.
func usedRepo(t *testing.T) (crashed, stopped string, a *acknowledged) {
	stopped, a = t.TempDir(), &acknowledged{}
	for run := range 3 {
		s := kit.Must(Open(stopped))
		for i := range 6 {
			name := fmt.Sprint(run, "-", i)
			a.put(s, kit.Line("kept"+name, 3), kit.Wallet(name).Revoke(kit.Line(name, 2)))
		}
		crashed = copyOf(t, stopped)
		kit.Must(0, s.Close())
	}
	return crashed, stopped, a
}

// recoverStore does what the errors tell an operator to, and returns the first report.
func recoverStore(t *testing.T, repo, file string) (*Store, Report) {
	t.Helper()
	s, err := Open(repo)
	if err != nil && !strings.Contains(err.Error(), filepath.Join(repo, filepath.Dir(file))) {
		t.Errorf("the refusal does not say where: %v", err)
	}
	if file == versionFile && err != nil {
		kit.Must(0, os.WriteFile(filepath.Join(repo, file), []byte("2\n"), 0o600))
		s, err = Open(repo)
	}
	if err == nil {
		t.Cleanup(func() { _ = s.Close() })
		return s, kit.Must(s.Check(t.Context()))
	}
	if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "cacaonode check") {
		t.Fatalf("the refusal shows no way out: %v", err)
	}
	report, err := Repair(t.Context(), repo, false)
	if err != nil || report.OK || len(report.Files) == 0 {
		t.Fatalf("repairing gave %+v, %v", report, err)
	}
	return openIn(t, repo), report
}

func TestDamageToEachFileInEachWay(t *testing.T) {
	crashed, stopped, a := usedRepo(t)
	for state, whole := range map[string]string{"crashed": crashed, "stopped": stopped} {
		for _, file := range filesOf(whole) {
			for way, harm := range harms {
				for seed := range *damageSeeds {
					t.Run(fmt.Sprint(state, "/", filepath.Base(file), "/", way, "/", seed), func(t *testing.T) {
						t.Parallel()
						repo := copyOf(t, whole)
						damageFile(filepath.Join(repo, file), rand.New(rand.NewPCG(seed, uint64(len(way+file+state)))), harm)
						a.expectRecovery(t, repo, file, way)
					})
				}
			}
		}
	}
}

func (a *acknowledged) expectRecovery(t *testing.T, repo, file, way string) {
	damaged, _ := os.ReadFile(filepath.Join(repo, file))
	s, report := recoverStore(t, repo, file)
	a.expectRevoked(t, s)
	gone, again := a.gone(t, s), kit.Must(s.Check(t.Context()))
	if len(gone) > 0 && (report.OK || again.OK) || len(gone) == 0 && len(again.Lost) > 0 {
		t.Fatalf("%d tokens are gone, and check says %+v, then %+v", len(gone), report, again)
	}
	unnamed := slices.DeleteFunc(slices.Clone(gone), func(c cid.Cid) bool { return slices.Contains(again.Lost, c.String()) })
	if int64(len(unnamed)) > again.Unnamed {
		t.Errorf("%d tokens are gone without a word: %+v", len(unnamed), again)
	}
	isLog := strings.HasSuffix(file, ".vlog")
	if !isLog && len(gone) > 0 || (strings.HasPrefix(way, "one") || way == "a flipped bit") && len(gone) > 1 {
		t.Errorf("%d tokens are gone, though they were whole", len(gone))
	}
	if now, _ := os.ReadFile(filepath.Join(repo, file)); isLog && !bytes.HasPrefix(now, damaged) && !exists(filepath.Join(repo, damagedFolder)) {
		t.Error("the log was changed, and no copy kept")
	}
	if _, err := s.Collect(t.Context(), CollectOptions{}); (err != nil) != (again.Unnamed > 0) || len(gone) == 0 && len(a.gone(t, s)) > 0 {
		t.Errorf("collecting gave %v, and %d tokens are gone", err, len(a.gone(t, s)))
	}
	kit.Must(s.Put(t.Context(), a.entries...))
	if again.Unnamed > 0 {
		kit.Must(0, s.AcceptLoss(t.Context()))
	}
	if expectSound(t, s); len(a.gone(t, s)) > 0 {
		t.Error("importing again did not bring everything back")
	}
}

func TestDamageToARepoOfVersionOne(t *testing.T) {
	whole := copyOf(t, kit.Path("testdata", "repo-v1"))
	a, migrated := &acknowledged{}, openIn(t, copyOf(t, whole))
	for _, effect := range migrated.EffectsSince(0) {
		a.keys = append(a.keys, effect.Key)
	}
	kit.Must(0, migrated.EachCID(t.Context(), func(c cid.Cid) error { a.tokens = append(a.tokens, c); return nil }))
	if len(a.keys) != 2 || len(a.tokens) != 23 {
		t.Fatalf("it has %d effects and %d tokens", len(a.keys), len(a.tokens))
	}
	for _, file := range filesOf(whole) {
		for way, harm := range harms {
			for seed := uint64(0); seed < *damageSeeds && strings.HasPrefix(file, dataFolder); seed++ {
				t.Run(fmt.Sprint(filepath.Base(file), "/", way, "/", seed), func(t *testing.T) {
					t.Parallel()
					repo := copyOf(t, whole)
					damageFile(filepath.Join(repo, file), rand.New(rand.NewPCG(seed, uint64(len(way+file)))), harm)
					if way == "missing" && strings.HasSuffix(file, ".vlog") { // version 1 kept nothing to show that the tables have it all
						if _, err := Repair(t.Context(), repo, false); !errors.Is(err, ErrDamaged) {
							t.Fatalf("got %v", err)
						}
						kit.Must(Repair(t.Context(), repo, true))
					}
					s, report := recoverStore(t, repo, file)
					if a.expectRevoked(t, s); len(a.gone(t, s)) > 0 && report.OK {
						t.Errorf("check passes, with %d tokens gone", len(a.gone(t, s)))
					}
				})
			}
		}
	}
}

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

func zeroToken(_ *rand.Rand, log []byte) []byte {
	clear(log[bytes.Index(log, kit.Line("kept0-0", 3).Data):][:64])
	return log
}

func TestDamageWhileTheStoreIsOpen(t *testing.T) {
	_, whole, a := usedRepo(t)
	for _, file := range slices.DeleteFunc(filesOf(whole), func(name string) bool { return name == versionFile || name == sealFile }) {
		for _, way := range []string{"missing", "one near the top"} {
			harm := harms[way]
			if way == "one near the top" && strings.HasSuffix(file, ".vlog") {
				way, harm = "zeros in a token", zeroToken // other parts of a log are never read again
			}
			repo := copyOf(t, whole)
			s := openIn(t, repo)
			damageFile(filepath.Join(repo, file), rand.New(rand.NewPCG(1, 2)), harm)
			a.expectRevoked(t, s)
			if !strings.HasSuffix(file, ".vlog") && file != journalFile {
				if _, err := s.Collect(t.Context(), CollectOptions{}); !errors.Is(err, ErrDamaged) {
					t.Errorf("%s, %s: collecting gives %v", file, way, err)
				}
			}
			if report, err := s.Check(t.Context()); report.OK {
				t.Errorf("%s, %s: check gives %+v, %v", file, way, report, err)
			}
		}
	}
}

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
		kit.Must(0, draft(repo))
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

func TestRootsSurviveADamagedManifestOnceTheirLogIsGone(t *testing.T) {
	_, repo, _ := usedRepo(t)
	folder := filepath.Join(repo, dataFolder)
	kit.Must(0, os.Remove(filepath.Join(folder, "000000.vlog")))
	kit.Must(0, os.WriteFile(filepath.Join(folder, "000001.vlog"), nil, 0o600))
	damageFile(filepath.Join(folder, "MANIFEST"), nil, harms["empty"])
	if kit.Must(Repair(t.Context(), repo, false)); openIn(t, repo).Stats().Roots != 36 {
		t.Error("the tables were not read")
	}
}
