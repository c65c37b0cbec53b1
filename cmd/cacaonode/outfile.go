package main

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"syscall"
)

// outFile is what the path after -o leads to.
type outFile struct {
	names []string    // the path, then the target of each link, with no link in their folders
	info  fs.FileInfo // nil if there is nothing yet
}

// descriptorPath matches where /dev/stdout and its like lead.
var descriptorPath = regexp.MustCompile(`^/(dev|proc/\d+(/task/\d+)?)/fd/\d+$`)

// findOutFile follows links itself, since the last may dangle or stand for an open descriptor.
func findOutFile(path string) (f outFile, err error) {
	const mostLinks = 40
	if f.info, err = os.Stat(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return f, err
	} else if err == nil && f.info.IsDir() {
		return f, errors.New("it is a folder")
	} else if err == nil && !f.info.Mode().IsRegular() {
		f.names = []string{path}
		return f, nil
	}
	for range mostLinks {
		folder, name := filepath.Split(path)
		if folder, err = filepath.EvalSymlinks(cmp.Or(folder, ".")); err != nil {
			return f, err
		}
		f.names = append(f.names, filepath.Join(folder, name))
		if info, _ := os.Lstat(f.path()); info == nil || info.Mode()&fs.ModeSymlink == 0 || descriptorPath.MatchString(f.path()) {
			return f, nil
		}
		if path, err = os.Readlink(f.path()); err != nil {
			return f, err
		}
		if !filepath.IsAbs(path) {
			path = folder + string(filepath.Separator) + path // Join would cancel ".." against a link
		}
	}
	return f, syscall.ELOOP
}

func (f outFile) path() string { return f.names[len(f.names)-1] }

func (f outFile) isStream() bool { return f.info != nil && !f.info.Mode().IsRegular() }

func (f outFile) write(content func(io.Writer) error) error {
	flags := os.O_WRONLY
	switch {
	case f.isStream():
	case !descriptorPath.MatchString(f.path()):
		return f.replace(content)
	case f.isOpenAs(os.Stdout): // sharing its offset, so that what is printed next overwrites nothing
		return errors.Join(content(os.Stdout), f.sync(os.Stdout))
	case f.isOpenAs(os.Stderr):
		return errors.Join(content(os.Stderr), f.sync(os.Stderr))
	default: // whoever opened it chose whether to empty it
		flags |= os.O_APPEND
	}
	file, err := os.OpenFile(f.path(), flags, 0)
	if err != nil {
		return err
	}
	return errors.Join(content(file), f.sync(file), file.Close())
}

// sync is for what is written in place. A device or a pipe has nothing to sync.
func (f outFile) sync(file *os.File) error {
	if f.isStream() {
		return nil
	}
	return file.Sync()
}

func (f outFile) isOpenAs(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && os.SameFile(info, f.info)
}

// replace leaves the old file as it is until the new one is whole and on disk.
func (f outFile) replace(content func(io.Writer) error) error {
	folder, mode := filepath.Dir(f.path()), fs.FileMode(0o666)
	if f.info != nil || len(f.names) > 1 { // a link may lead out of a private folder
		mode = 0o600
	}
	file, err := os.OpenFile(filepath.Join(folder, ".cacaonode-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return cannotWrite(f.path(), err)
	}
	if f.info != nil {
		keepOwner(file, f.info)
		_ = file.Chmod(f.info.Mode().Perm()) // some file systems have no modes
	}
	if err = errors.Join(content(file), file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), f.path())
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return syncFolder(folder)
}

// syncFolder makes a rename durable, where the system has a way to.
func syncFolder(path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	folder, err := os.Open(path)
	if err == nil {
		err = errors.Join(folder.Sync(), folder.Close())
	}
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

func cannotWrite(path string, err error) error {
	if inner, hasPath := errors.AsType[*fs.PathError](err); hasPath {
		err = inner.Err
	}
	return fmt.Errorf("cannot write %s: %w", path, err)
}
