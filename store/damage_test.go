package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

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
