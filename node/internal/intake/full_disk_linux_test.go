package intake_test

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cacaonode/cacaonode/node/internal/intake"
	"github.com/cacaonode/cacaonode/store"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestARevocationIsAnnouncedThoughTheChainBesideItDoesNotFit(t *testing.T) {
	disk := t.TempDir()
	if err := syscall.Mount("test", disk, "tmpfs", 0, "size=1m"); err != nil {
		t.Skipf("a small file system cannot be mounted: %v", err)
	}
	t.Cleanup(func() { kit.Must(0, syscall.Unmount(disk, syscall.MNT_DETACH)) })
	n := openIn(t, filepath.Join(disk, "repo"))
	kit.Must(0, os.WriteFile(filepath.Join(disk, "filler"), make([]byte, 700<<10), 0o600))

	revocation := alice.Revoke(tokenNamed("a"))
	_, err := n.Take(t.Context(), n.arrival(intake.Caller, tokenNamed("b")), n.arrival(intake.Caller, revocation))
	if !errors.Is(err, store.ErrDiskFull) || !n.holds(revocation) || n.announced != 1 {
		t.Errorf("stored: %v; announced %d times; error: %v", n.holds(revocation), n.announced, err)
	}
}
