package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node/internal/repofile"
	"github.com/cacaonode/cacaonode/store"
)

func openStore(ctx context.Context, repo string, settings config.Store, logger *slog.Logger) (*store.Store, error) {
	marker := filepath.Join(repo, repofile.Replica)
	_, markerErr := os.Stat(marker)
	switch hasOwn := store.IsIn(repo); {
	case settings.URL == "" && markerErr == nil && !hasOwn: // a new store would know of no revocation
		return nil, fmt.Errorf("%s is a replica's repo, but store.url is not set; set it or CACAONODE_STORE_URL, or delete %s to begin an empty store here", repo, marker)
	case settings.URL == "" && markerErr == nil:
		logger.Warn("store.url is not set, so this is the repo's own store, which lacks what was revoked while it was a replica; if that is meant, delete " + marker)
		fallthrough
	case settings.URL == "":
		return store.Open(repo)
	case hasOwn:
		logger.Warn("store.url is set, so the repo's own store and its revocations are not used; move them with a backup, then delete version, revocations, seal and datastore in " + repo)
	}
	return store.OpenReplica(ctx, repo, settings.URL)
}

// AcceptStore makes a replica's repo remember the store that is at store.url, in place of the one that it has had. It
// returns what that store holds. Revocations that only the former store had no longer count. It returns [ErrDaemon]
// if a daemon has the repo.
func AcceptStore(ctx context.Context, repo string, settings config.Config) (store.Stats, error) {
	if settings.Store.URL == "" {
		return store.Stats{}, badRequest("store.url is not set, so there is no store to accept")
	}
	lock, err := lockRepo(ctx, repo, slog.Default())
	if err != nil {
		return store.Stats{}, err
	}
	stats, err := store.AcceptShared(ctx, repo, settings.Store.URL)
	return stats, errors.Join(err, lock.Close())
}

// followReplicas tells this node's peers of the revocations that other replicas store, and logs when the
// database goes and comes. Verdicts do not wait for it: each syncs by itself.
func (n *Node) followReplicas() (stop func()) {
	const interval, listingInterval = 250 * time.Millisecond, 3 * time.Second
	ctx, cancel := context.WithCancel(context.Background())
	var task sync.WaitGroup
	task.Go(func() {
		told := n.store.RevocationCount()
		outages := outageLog{logger: n.logger}
		listedAt := time.Now()
		for ticks := time.Tick(interval); ; {
			select {
			case <-ticks:
			case <-ctx.Done():
				return
			}
			err := n.store.Sync(ctx)
			if ctx.Err() != nil {
				return
			}
			outages.note(err, time.Now())
			if err == nil {
				n.restoreLost(ctx)
			}
			if err == nil && time.Since(listedAt) > listingInterval {
				n.store.Replicas(ctx) // which carries the list through a restore, though no peer asks this replica
				listedAt = time.Now()
			}
			if count := n.store.RevocationCount(); count != told {
				n.announceRevocationsSince(-1)
				told = count
			}
		}
	})
	return func() {
		cancel()
		task.Wait()
	}
}

// outageLog says when the database goes and comes. It says too when the cause changes, since a database that comes
// back with another store needs the operator.
type outageLog struct {
	logger   *slog.Logger
	cause    string // empty while the database is in use
	loggedAt time.Time
}

func (o *outageLog) note(err error, now time.Time) {
	const pause = 10 * time.Second // a cause that names a port differs each time
	switch {
	case err == nil && o.cause != "":
		o.logger.Info("the database is back")
		o.cause = ""
	case err != nil && (o.cause == "" || o.cause != err.Error() && now.Sub(o.loggedAt) >= pause):
		o.logger.Warn("no chain is valid until the database is back", "error", err)
		o.cause = err.Error()
		o.loggedAt = now
	}
}

func (n *Node) restoreLost(ctx context.Context) {
	if count, err := n.store.RestoreLost(ctx); err == nil && count > 0 { // after an error, the next tick tries again
		n.logger.Warn("the database had lost commits; the revocations that this replica knew of are in force again, and `cacaonode check` names them", "count", count)
	}
}

// syncAfterReading is for a chain with tokens from the store. One may have come there since the last sync,
// together with its revocation.
func (n *Node) syncAfterReading(ctx context.Context, loaded *chain.Chain) error {
	if n.store.IsShared() && hasOrigin(loaded, chain.FromStore) {
		return n.sync(ctx)
	}
	return nil
}

// sync ignores the deadline of ctx, which is meant for peers and endpoints. The store sets its own.
func (n *Node) sync(ctx context.Context) error {
	if !n.store.IsShared() {
		return nil
	}
	return n.store.Sync(context.WithoutCancel(ctx))
}

func hasOrigin(loaded *chain.Chain, origin chain.Origin) bool {
	return slices.ContainsFunc(loaded.Blocks(), func(b chain.Block) bool { return b.Origin == origin })
}
