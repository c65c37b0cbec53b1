package badgerdir

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/cacaonode/cacaonode/store/internal/durable"
)

// A new database takes the old one's place through these subfolders, so that its folder may be a mount
// point or a link. The name says how far it has come, so the work goes on after a crash.
const (
	buildingFolder = "building" // half made, and worth nothing
	completeFolder = "complete" // it is the database now; the old files are to go
	arrivingFolder = "arriving" // they have gone, and these are to move up
	retiredFolder  = "retired"
)

// Stage returns an empty folder in which to build a database that will replace the one in folder.
func Stage(folder string) (string, error) {
	staged := filepath.Join(folder, buildingFolder)
	if err := os.RemoveAll(staged); err != nil {
		return "", err
	}
	return staged, durable.MakeFolder(staged)
}

// Commit makes the staged database the one that counts. Both must be closed. Call [Settle] next.
func Commit(folder string) error {
	return durable.Rename(filepath.Join(folder, buildingFolder), filepath.Join(folder, completeFolder))
}

// Settle finishes a replacement that was committed, if there is one. It calls forget before the old files go.
func Settle(folder string, forget func() error) error {
	if exists(filepath.Join(folder, completeFolder)) {
		if err := errors.Join(forget(), os.MkdirAll(filepath.Join(folder, retiredFolder), 0o700)); err != nil {
			return err
		}
		if err := EachFile(folder, filepath.Join(folder, retiredFolder), os.Rename); err != nil {
			return err
		}
		if err := durable.Rename(filepath.Join(folder, completeFolder), filepath.Join(folder, arrivingFolder)); err != nil {
			return err
		}
	}
	if !exists(filepath.Join(folder, arrivingFolder)) {
		return nil
	}
	if err := EachFile(filepath.Join(folder, arrivingFolder), folder, os.Rename); err != nil {
		return err
	}
	return os.Remove(filepath.Join(folder, arrivingFolder))
}

// Tidy deletes a database that was replaced, or never finished.
func Tidy(folder string) error {
	return errors.Join(os.RemoveAll(filepath.Join(folder, buildingFolder)), os.RemoveAll(filepath.Join(folder, retiredFolder)))
}

// EachFile moves or links the files of one folder into another.
func EachFile(from, to string, carry func(from, to string) error) error {
	entries, err := os.ReadDir(from)
	for _, entry := range entries {
		if err == nil && !entry.IsDir() {
			err = carry(filepath.Join(from, entry.Name()), filepath.Join(to, entry.Name()))
		}
	}
	return errors.Join(err, durable.SyncFolder(to), durable.SyncFolder(from))
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
