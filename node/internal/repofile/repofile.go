// Package repofile names and writes the small files of a repo.
//
// A file's name is part of its folder, and reaches the disk only when that is synced. So each change here syncs the
// folder before it returns, and outlasts a power cut.
package repofile

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// The files beside the store and the settings.
const (
	Lock     = "repo.lock"
	Identity = "identity.key"
	SwarmKey = "swarm.key"
	Keys     = "keys"
	Replica  = "replica"    // which shared store it has had; package store writes it
	API      = "api"        // the daemon's URL, while it runs
	Guard    = "guard"      // likewise, that of its guard
	Access   = "api.access" // what lets a command in the same repo use that daemon
)

// Withdraw removes the files that say that a daemon is running. If one stays, the next command clears it.
func Withdraw(repo string) {
	for _, name := range []string{API, Access, Guard} {
		_ = Remove(filepath.Join(repo, name))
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

// Remove deletes a file.
func Remove(path string) error {
	if err := os.Remove(path); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}

// MakeFolder makes a folder that only its owner can read, with any parents that it lacks. It syncs the name of one
// that is there already too, since whoever made that may have been killed first.
func MakeFolder(path string) error {
	path = filepath.Clean(path)
	parent := filepath.Dir(path)
	if _, err := os.Stat(parent); errors.Is(err, os.ErrNotExist) && parent != path {
		if err := MakeFolder(parent); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return err
	}
	return syncFolder(parent)
}

func write(path string, data []byte, publish func(from, to string) error) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".new-")
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = publish(file.Name(), path)
	}
	// This comes before the sync, or a power cut could leave a second name for a secret. A rename has left none.
	_ = os.Remove(file.Name())
	if err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}

// syncFile is replaced by tests, which cannot cut the power.
var syncFile = (*os.File).Sync

// syncFolder does nothing where the system cannot sync a folder, or this user may not read it.
func syncFolder(path string) error {
	folder, err := os.Open(path)
	if errors.Is(err, os.ErrPermission) {
		return nil
	} else if err != nil {
		return err
	}
	defer folder.Close() //nolint:errcheck // It was only synced.
	err = syncFile(folder)
	if runtime.GOOS == "windows" || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		return nil
	}
	return err
}
