package repofile

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func replaceSync(t *testing.T, sync func(*os.File) error) {
	syncFile = sync
	t.Cleanup(func() { syncFile = (*os.File).Sync })
}

func TestEveryChangeOutlastsAPowerCut(t *testing.T) {
	onDisk := map[string][]string{} // the names that each folder had when it was last synced
	replaceSync(t, func(folder *os.File) (err error) {
		onDisk[folder.Name()], err = folder.Readdirnames(0)
		return err
	})
	expect := func(folder string, names ...string) {
		t.Helper()
		if !slices.Equal(onDisk[folder], names) {
			t.Errorf("after a power cut, %s has %v and not %v", folder, onDisk[folder], names)
		}
	}
	home := t.TempDir()
	repo := filepath.Join(home, "repo")
	keys := filepath.Join(repo, Keys)

	kit.Must(0, MakeFolder(keys))
	expect(home, "repo")
	expect(repo, Keys)
	kit.Must(0, Create(filepath.Join(keys, "key"), []byte("secret")))
	expect(keys, "key")
	kit.Must(0, Remove(filepath.Join(keys, "key")))
	expect(keys)
	kit.Must(0, Write(filepath.Join(keys, API), nil))
	expect(keys, API)
	Withdraw(keys)
	expect(keys)
}

func TestAFolderThatFailsToSyncIsAnError(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("folders are not synced on this system")
	}
	path := filepath.Join(t.TempDir(), Identity)
	replaceSync(t, func(*os.File) error { return syscall.EIO })
	if err := Write(path, nil); !errors.Is(err, syscall.EIO) {
		t.Errorf("a failing disk gave %v", err)
	}
	replaceSync(t, func(*os.File) error { return syscall.EINVAL })
	if err := Write(path, nil); err != nil {
		t.Errorf("a file system that cannot sync folders gave %v", err)
	}
}
