package store

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestARealDiskThatFillsUp(t *testing.T) {
	disk := t.TempDir()
	if err := syscall.Mount("test", disk, "tmpfs", 0, "size=8m"); err != nil {
		t.Skipf("a small file system cannot be mounted: %v", err)
	}
	t.Cleanup(func() { kit.Must(0, syscall.Unmount(disk, syscall.MNT_DETACH)) })
	repo, a := filepath.Join(disk, "repo"), &acknowledged{}
	s := kit.Must(Open(repo))
	a.put(s, kit.Line("kept", 3))

	count := 0
	for ; ; count++ {
		if _, err := s.Put(t.Context(), entryOf(fatToken(count))); errors.Is(err, ErrDiskFull) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
	}
	a.put(s, app.Revoke(app.Give(job, "nonce=full-of-chains")))
	for i := range count {
		kit.Must(0, s.Remove(t.Context(), fatToken(i).CID))
	}
	kit.Must(s.Collect(t.Context(), CollectOptions{}))
	a.put(s, fatToken(count))

	free, _ := freeSpace(disk)
	kit.Must(0, os.WriteFile(filepath.Join(disk, "filler"), make([]byte, free-48<<10), 0o600))
	a.put(s, app.Revoke(app.Give(job, "nonce=full-of-other-files")))
	kit.Must(0, s.Close())
	s = kit.Must(Open(repo))
	a.expectRevoked(t, s)
	kit.Must(0, s.Close())
	kit.Must(0, os.Remove(filepath.Join(disk, "filler")))
	a.expectWhole(t, repo)
}
