package main

import (
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
)

// manualPaths are the manual, what it links to, and the inputs of the README's and the login page's commands.
var manualPaths = []string{
	"LICENSE", "README.md", "docs", "config/config.toml",
	"testdata/README.md", "testdata/sample.car", "testdata/corpus/posted/body/farcaster.json",
}

// manualEntries packs only what git tracks, since running the example leaves a key and a store under docs.
func manualEntries(top, folder string) (entries []entry, _ error) {
	listing, err := exec.Command("git", append([]string{"-C", top, "ls-files", "-z", "--error-unmatch", "--"}, manualPaths...)...).Output()
	if err != nil {
		return nil, fmt.Errorf("listing the manual with git: %w", err)
	}
	isAdded := map[string]bool{".": true}
	var addFolder func(name string)
	addFolder = func(name string) {
		if !isAdded[name] {
			isAdded[name] = true
			addFolder(path.Dir(name))
			entries = append(entries, entry{path: folder + "/" + name + "/", mode: 0o755})
		}
	}
	for name := range strings.SplitSeq(strings.TrimSuffix(string(listing), "\x00"), "\x00") {
		data, err := os.ReadFile(filepath.Join(top, name))
		if err != nil {
			return nil, err
		}
		addFolder(path.Dir(name))
		entries = append(entries, entry{path: folder + "/" + name, mode: 0o644, data: data})
	}
	return entries, nil
}
