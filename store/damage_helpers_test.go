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
