package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/config"
)

const repoLock = "repo.lock"

// repoEntries are the files and folders that a node keeps in its repo. A test holds them to a real one.
var repoEntries = []string{
	config.FileName, repoLock, "identity.key", "swarm.key", "keys", "replica", "api", "api.access", "guard",
	"version", "version.new", "datastore", "revocations", "seal", "nonces", "damaged",
}

// refuseProtected keeps -o from destroying what no command can bring back.
func (f outFile) refuseProtected(repo string) error {
	if f.isStream() {
		return nil
	}
	if f.info != nil {
		if isKey, err := holdsKey(f.path()); err != nil {
			return fmt.Errorf("it cannot be read, to see that it holds no key (%v)", err) //nolint:errorlint // cannotWrite would keep only the cause.
		} else if isKey {
			return errors.New("it holds a signing key; choose another file")
		}
	}
	for _, name := range f.names {
		if entry := repoEntryAbove(name, repo); entry != "" {
			return fmt.Errorf("a repo keeps its own %q there; choose another file", entry)
		}
	}
	return nil
}

// holdsKey goes by shape, so that it also knows a key that LoadKey would refuse, and the API's TLS key.
func holdsKey(path string) (bool, error) {
	const longestKeyFile = 64 << 10
	file, err := os.Open(path)
	if err != nil {
		return false, err
	}
	data, err := io.ReadAll(io.LimitReader(file, longestKeyFile))
	var key struct{ Secret string }
	_ = json.NewDecoder(bytes.NewReader(data)).Decode(&key) // anything else leaves it empty
	isPEM := bytes.HasPrefix(bytes.TrimSpace(data), []byte("-----BEGIN ")) && bytes.Contains(data, []byte("PRIVATE KEY-----"))
	return key.Secret != "" || isPEM, errors.Join(err, file.Close())
}

// repoEntryAbove names the entry, of this repo or any other, that a path is or lies in.
func repoEntryAbove(path, repo string) string {
	if here, err := os.Getwd(); err == nil && !filepath.IsAbs(path) {
		if here, err = filepath.EvalSymlinks(here); err == nil {
			path = filepath.Join(here, path)
		}
	}
	for folder := filepath.Dir(path); folder != path; path, folder = folder, filepath.Dir(folder) {
		name := strings.ToLower(filepath.Base(path)) // some file systems ignore case
		if _, err := os.Lstat(filepath.Join(folder, repoLock)); slices.Contains(repoEntries, name) && (err == nil || isSameFile(folder, repo)) {
			return name
		}
		for _, entry := range repoEntries { // which may be a link to another disk
			if isSameFile(path, filepath.Join(repo, entry)) {
				return entry
			}
		}
	}
	return ""
}

func isSameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}
