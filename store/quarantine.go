package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
	"github.com/cacaonode/cacaonode/store/internal/durable"
)

// quarantine keeps a copy of whatever damaged data is about to be cut or replaced. Nothing reads it again.
type quarantine struct {
	repo   string
	folder string // empty until something is kept
}

func (q *quarantine) path(name string) (_ string, err error) {
	if parent := filepath.Join(q.repo, damagedFolder); q.folder == "" {
		if err := durable.MakeFolder(parent); err != nil {
			return "", err
		}
		if q.folder, err = os.MkdirTemp(parent, time.Now().UTC().Format("2006-01-02T150405Z-")); err != nil {
			return "", err
		}
		err = durable.SyncFolder(parent)
	}
	return filepath.Join(q.folder, name), err
}

func (q *quarantine) keep(name string, data []byte) error {
	path, err := q.path(name)
	if err != nil {
		return err
	}
	return durable.Replace(path, data)
}

func (q *quarantine) keepFragment(f badgerdir.Fragment) error {
	return q.keep(fmt.Sprintf("%s.from-%d", f.File, f.Offset), f.Data)
}

// keepFile keeps one of the repo's files, if it is there.
func (q *quarantine) keepFile(name string) error {
	data, err := os.ReadFile(filepath.Join(q.repo, name))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return q.keep(name, data)
}

// keepDatabase links the database's files, which must then never be opened as one again.
func (q *quarantine) keepDatabase() error {
	path, err := q.path(dataFolder)
	if err == nil {
		err = durable.MakeFolder(path)
	}
	if err != nil {
		return err
	}
	return badgerdir.EachFile(filepath.Join(q.repo, dataFolder), path, durable.Link)
}
