package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node/internal/repofile"
	"github.com/cacaonode/cacaonode/store"
)

// ErrDaemon means that a daemon holds the repo. Use package client to reach it.
var ErrDaemon = errors.New("a daemon is running in this repo")

// Settings loads a repo's settings. A newer release's repo is refused as that, not for its new keys.
func Settings(repo string) (config.Config, error) {
	if err := store.CheckVersion(repo); err != nil {
		return config.Config{}, err
	}
	return config.Load(repo)
}

func lockRepo(ctx context.Context, repo string, logger *slog.Logger) (*flock.Flock, error) {
	if err := store.CheckVersion(repo); err != nil { // before anything is written
		return nil, err
	}
	lockPath := filepath.Join(repo, repofile.Lock)
	if _, err := os.Stat(lockPath); err != nil { // no command has come this far yet
		if err := repofile.MakeFolder(repo); err != nil {
			return nil, fmt.Errorf("making the repo: %w; choose another folder with --repo", err)
		}
	}
	lock := flock.New(lockPath)
	const poll, pollsBeforeSaying = 10 * time.Millisecond, 200
	for polls := 0; ; polls++ {
		if locked, err := lock.TryLock(); err != nil {
			return nil, fmt.Errorf("locking the repo: %w", err)
		} else if locked {
			prepareRepo(repo, logger)
			return lock, nil
		}
		if _, err := os.Stat(filepath.Join(repo, repofile.API)); err == nil {
			return nil, ErrDaemon
		}
		if polls == pollsBeforeSaying {
			logger.Warn("waiting for another command to finish with the repo", "repo", repo)
		}
		select {
		case <-time.After(poll):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// prepareRepo clears what a killed daemon left, and gives a new repo its commented settings file.
func prepareRepo(repo string, logger *slog.Logger) {
	repofile.Withdraw(repo)
	path := filepath.Join(repo, config.FileName)
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := repofile.Write(path, []byte(config.Template)); err != nil {
			logger.Warn("could not write the settings file; the defaults apply", "error", err)
		}
	}
}

// identity returns the node's lasting key, which is made the first time that it is needed.
func (n *Node) identity() (exchange.Identity, error) {
	path := filepath.Join(n.repo, repofile.Identity)
	identity, err := os.ReadFile(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return identity, err
	}
	if identity, err = exchange.NewIdentity(); err != nil {
		return nil, err
	}
	return identity, repofile.Write(path, identity)
}
