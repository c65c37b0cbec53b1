package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/cacaonode/cacaonode/store/internal/durable"
)

// Version is the format that this release writes. docs/storage.md describes it.
const Version = 2

// The store's files and folders in a repo.
const (
	versionFile   = "version"
	draftVersion  = "version.new" // while a store is being made or migrated
	dataFolder    = "datastore"
	journalFile   = "revocations"
	sealFile      = "seal"
	damagedFolder = "damaged"
)

// CheckVersion refuses a repo that this release cannot read. It changes nothing, and passes a folder
// that holds no store yet.
func CheckVersion(repo string) error {
	_, err := readVersion(repo)
	return err
}

// IsIn reports whether a repo has a store of its own.
func IsIn(repo string) bool { return exists(filepath.Join(repo, dataFolder)) }

// readVersion returns zero for a folder that holds no store yet.
func readVersion(repo string) (int, error) {
	path := filepath.Join(repo, versionFile)
	advice := fmt.Sprintf("if it is one, write its version into %s: 2 if it has a file %q, else 1", path, journalFile)
	// In this order, since another process may be making the store.
	hasData := exists(filepath.Join(repo, dataFolder)) || exists(filepath.Join(repo, journalFile))
	isBeingMade := exists(filepath.Join(repo, draftVersion))
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if hasData && !isBeingMade {
			return 0, fmt.Errorf("%s has a store's files but no %q file, so it is not a cacaonode repo; %s", repo, versionFile, advice)
		}
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	switch version, err := strconv.Atoi(strings.TrimSpace(string(text))); {
	case err != nil || version < 1:
		return 0, fmt.Errorf("%s does not hold a format version, so %s is not a cacaonode repo; %s", path, repo, advice)
	case version > Version:
		return 0, fmt.Errorf("%s says that the repo has format version %d, and this release reads up to %d; upgrade cacaonode", path, version, Version)
	default:
		return version, nil
	}
}

// writeDraftVersion begins what publishVersion ends. Until then the repo counts as it did before.
func writeDraftVersion(repo string) error {
	if err := durable.MakeFolder(repo); err != nil {
		return err
	}
	return errors.Join(durable.Write(filepath.Join(repo, draftVersion), fmt.Appendln(nil, Version)), durable.SyncFolder(repo))
}

func publishVersion(repo string) error {
	return durable.Rename(filepath.Join(repo, draftVersion), filepath.Join(repo, versionFile))
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
