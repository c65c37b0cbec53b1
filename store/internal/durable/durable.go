// Package durable writes files so that a crash leaves either the old state or the new.
package durable

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// Replace puts data at path, whole or not at all.
func Replace(path string, data []byte) error {
	if err := Write(path+".new", data); err != nil {
		return err
	}
	return Rename(path+".new", path)
}

// Write returns once the data is on disk. The file's name may not be yet.
func Write(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Sync(), file.Close())
}

// Rename returns once the new name is on disk. If it lacks a file descriptor, it renames nothing.
func Rename(from, to string) error {
	return changeFolder(filepath.Dir(to), func() error { return os.Rename(from, to) })
}

// SyncFolder puts a folder's names on disk.
func SyncFolder(path string) error {
	return changeFolder(path, func() error { return nil })
}

func changeFolder(path string, change func() error) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	defer folder.Close() //nolint:errcheck // It was only synced.
	if err := change(); err != nil {
		return err
	}
	err = folder.Sync()
	if runtime.GOOS == "windows" || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		return nil // not every system can sync a folder
	}
	return err
}

// MakeFolder makes a folder, with any parents that it lacks, and returns once their names are on disk.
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
	if err := SyncFolder(parent); !errors.Is(err, os.ErrPermission) { // a parent may be another user's
		return err
	}
	return nil
}

// Link gives a file a second name, or copies it where that cannot be done.
func Link(from, to string) error {
	if os.Link(from, to) == nil {
		return nil
	}
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close() //nolint:errcheck // It was only read.
	file, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, source)
	return errors.Join(err, file.Sync(), file.Close())
}
