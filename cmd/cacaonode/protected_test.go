package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestEveryFileOfARunningRepoIsProtected(t *testing.T) {
	repo := t.TempDir()
	defer binary.Daemon(t, repo).Stop(os.Interrupt)
	binary.Run(repo, "key", "new", "a")
	binary.Run(repo, "import", kit.Path("testdata/sample.car"))
	kit.Must(0, filepath.WalkDir(repo, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && kit.Must(findOutFile(path)).refuseProtected(repo) == nil {
			t.Errorf("-o may replace %s", path)
		}
		return err
	}))
}
