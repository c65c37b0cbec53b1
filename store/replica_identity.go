package store

// A replica's repo remembers which store it has had, since any other would lack that store's revocations.

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cacaonode/cacaonode/store/internal/durable"
	"github.com/cacaonode/cacaonode/store/internal/postgres"
)

// replicaFile holds the store's identity. Release 80104f0 left it empty, and does not read it.
const replicaFile = "replica"

// OpenReplica is [OpenShared] for a repo that remembers its store. From the second time on, it refuses an empty
// database or another store, and writes nothing there. [AcceptShared] changes what the repo remembers.
func OpenReplica(ctx context.Context, repo, url string) (*Store, error) {
	known, err := readKnownStore(repo)
	if err != nil {
		return nil, fmt.Errorf("reading which store this replica has had: %w", err)
	}
	return openAndRemember(ctx, repo, url, known)
}

// AcceptShared makes a repo remember the store at a URL, and returns its counts. It makes one in an empty database.
func AcceptShared(ctx context.Context, repo, url string) (Stats, error) {
	s, err := openAndRemember(ctx, repo, url, postgres.Known{})
	if err != nil {
		return Stats{}, err
	}
	stats := s.Stats()
	return stats, s.Close()
}

func readKnownStore(repo string) (postgres.Known, error) {
	path := filepath.Join(repo, replicaFile)
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return postgres.Known{}, nil
	} else if err != nil {
		return postgres.Known{}, err
	}
	identity, err := os.ReadFile(path)
	return postgres.Known{Identity: strings.TrimSpace(string(identity)), Since: info.ModTime()}, err
}

// openAndRemember has the identity on disk before the store gives any answer.
func openAndRemember(ctx context.Context, repo, url string, known postgres.Known) (*Store, error) {
	if err := os.MkdirAll(repo, 0o700); err != nil {
		return nil, err
	}
	s, err := openKnown(ctx, repo, url, known)
	if err != nil {
		return nil, err
	}
	if identity := s.replica.db.Identity(); identity != known.Identity {
		if err := durable.Replace(filepath.Join(repo, replicaFile), []byte(identity+"\n")); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	return s, nil
}
