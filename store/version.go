package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Version is the format that this release writes. docs/storage.md describes it.
const Version = 1

const versionFile, dataFolder = "version", "datastore"

// CheckVersion refuses a repo that this release cannot read. It changes nothing, and passes a folder
// that holds no store yet.
func CheckVersion(repo string) error {
	_, err := readVersion(repo)
	return err
}

func readVersion(repo string) (exists bool, err error) {
	path := filepath.Join(repo, versionFile)
	_, dataErr := os.Stat(filepath.Join(repo, dataFolder)) // first, since another process writes it last
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if dataErr == nil {
			return false, fmt.Errorf("%s has a %q folder but no %q file, so it is not a cacaonode repo", repo, dataFolder, versionFile)
		}
		return false, nil
	} else if err != nil {
		return false, err
	}
	switch version, err := strconv.Atoi(strings.TrimSpace(string(text))); {
	case err != nil || version < 1:
		return true, fmt.Errorf("%s does not hold a format version, so %s is not a cacaonode repo", path, repo)
	case version > Version:
		return true, fmt.Errorf("the repo %s has format version %d, and this release reads up to %d; upgrade cacaonode", repo, version, Version)
	}
	return true, nil
}

// ensureVersion records the version before any data is written, and never leaves the file half written.
func ensureVersion(repo string) error {
	if exists, err := readVersion(repo); exists || err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Clean(repo), 0o700); err != nil {
		return err
	}
	path := filepath.Join(repo, versionFile)
	file, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(file, Version)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	if err := os.Mkdir(filepath.Join(repo, dataFolder), 0o700); err != nil {
		return err
	}
	folder, err := os.Open(repo)
	if err != nil {
		return err
	}
	_ = folder.Sync() // not every system can sync a folder
	return folder.Close()
}
