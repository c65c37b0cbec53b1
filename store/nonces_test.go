package store

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestFreshNoncesPassOnceAClockThatStartedAheadIsPutRight(t *testing.T) {
	repo := t.TempDir()
	table := NonceTable{Name: "requests", Lifetime: 5 * time.Minute, Capacity: 10}
	cut := time.Unix(1_000_000, 0)
	clock := cut
	start := func() *Store {
		files := newNonceFiles(repo)
		files.since = clock
		files.now = func() time.Time { return clock }
		t.Cleanup(func() { kit.Must(0, files.close()) })
		return &Store{nonces: files}
	}
	s := start()
	if kit.Must(s.RefusesFreshNonces(table)) || len(kit.Must(os.ReadDir(repo))) > 0 {
		t.Error("a table that was never used refuses, or has files")
	}
	kit.Must(0, errors.Join(s.SpendNonce(t.Context(), table, "spent", clock), s.nonces.close()))
	kit.Must(0, os.WriteFile(filepath.Join(repo, noncesFolder, table.Name, "open"), []byte("another boot"), 0o600))

	clock = cut.Add(time.Hour)
	s = start()
	if !kit.Must(s.RefusesFreshNonces(table)) {
		t.Error("it does not say that it refuses")
	}
	clock = cut.Add(7 * time.Second)
	if err := s.SpendNonce(t.Context(), table, "fresh", clock); err != nil || kit.Must(s.RefusesFreshNonces(table)) {
		t.Errorf("it still refuses, or says so: %v", err)
	}
	if s.SpendNonce(t.Context(), table, "spent", cut) == nil {
		t.Error("a replay passed")
	}
}
