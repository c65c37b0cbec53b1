// Package repofile names and writes the small files of a repo.
package repofile

import (
	"errors"
	"os"
	"path/filepath"
)

// The files beside the store and the settings.
const (
	Lock     = "repo.lock"
	Identity = "identity.key"
	SwarmKey = "swarm.key"
	Keys     = "keys"
	Replica  = "replica"    // it has been opened with a shared store
	API      = "api"        // the daemon's URL, while it runs
	Guard    = "guard"      // likewise, that of its guard
	Access   = "api.access" // what lets a command in the same repo use that daemon
)

// Withdraw removes the files that say that a daemon is running. If one stays, the next command clears it.
func Withdraw(repo string) {
	for _, name := range []string{API, Access, Guard} {
		_ = os.Remove(filepath.Join(repo, name))
	}
}

// Write replaces a file whole or not at all. Only its owner can read it.
func Write(path string, data []byte) error {
	return write(path, data, os.Rename)
}

// Create is Write, but fails with fs.ErrExist instead of replacing a file.
func Create(path string, data []byte) error {
	return write(path, data, os.Link)
}

func write(path string, data []byte, publish func(from, to string) error) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".new-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name()) //nolint:errcheck // It is gone already after a rename.
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return publish(file.Name(), path)
}
