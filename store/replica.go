package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store/internal/nonces"
	"github.com/cacaonode/cacaonode/store/internal/postgres"
)

// ErrUnavailable matches a failure to reach a shared store's database. It ends when the database is back.
var ErrUnavailable = postgres.ErrUnavailable

// replica keeps what a store has in memory equal to a database that others write to as well. Only catchUp
// changes that memory, even after the replica's own commits, and only one catchUp runs at a time.
type replica struct {
	store *Store
	db    *postgres.DB
	syncs *postgres.Batcher[struct{}, struct{}]

	isLoaded bool
	head     postgres.Head
	digest   digest // of the effects that the database has

	roster atomic.Pointer[roster] // as last read

	mutex sync.Mutex
	lost  map[string]bool // own effects that are in force here, and that the database no longer has
}

// OpenShared opens the store in the PostgreSQL database at a URL, as one of any number of replicas. It makes
// the tables on first use. The repo only keeps copies of damaged blocks. No error has the URL's password.
//
// A replica sees the others' writes as of its last [Store.Sync]. It takes whichever store it finds at first, and no
// other while it is open. [OpenReplica] remembers the store for longer.
func OpenShared(ctx context.Context, repo, url string) (*Store, error) {
	return openKnown(ctx, repo, url, postgres.Known{})
}

func openKnown(ctx context.Context, repo, url string, known postgres.Known) (*Store, error) {
	db, err := postgres.Open(url)
	if err != nil {
		return nil, err
	}
	s := newStore(postgresEngine{postgresReader{db}, db})
	s.repo, s.tables, s.nonces, s.replica = repo, db, sharedNonces{db}, &replica{store: s, db: db, lost: map[string]bool{}}
	s.replica.syncs = postgres.NewBatcher(func([]struct{}) ([]struct{}, error) { return nil, s.replica.catchUp() })
	s.effects.load(nil)
	if s.isNew, err = db.Prepare(ctx, known); err == nil {
		_, err = s.replica.syncs.Do(ctx) // which may take long, with many revocations
	}
	if err == nil {
		err = s.reindexPrincipals(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

// IsShared reports whether the store came from [OpenShared].
func (s *Store) IsShared() bool { return s.replica != nil }

// Sync returns nil once revocations, counts and the epoch here include every write that any replica had
// acknowledged before the call. Concurrent calls share a round trip. A store that is not shared is always so.
func (s *Store) Sync(ctx context.Context) error {
	if s.replica == nil {
		return nil
	}
	const patience = 7 * time.Second // for the round trip that is under way, and the caller's own
	bounded, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := s.replica.syncs.Do(bounded)
	if ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%w: this replica has not caught up with it within %s", ErrUnavailable, patience)
	}
	return err
}

func (r *replica) catchUp() error {
	head, err := r.db.Head()
	switch {
	case err != nil:
		return err
	case !r.isLoaded || head.Commits < r.head.Commits:
		return r.reload()
	case head.Place == r.head.Place && string(head.Totals) == string(r.head.Totals):
		return nil
	case head.Place != r.head.Place:
		entries, isWhole, err := r.db.Changes(r.head.Place, head.Place)
		if err != nil {
			return err
		}
		feed := decodeJournal(slices.Concat(entries...))
		if !isWhole || !feed.isClean {
			return r.reload()
		}
		r.apply(feed.changes)
	}
	if r.acceptHead(head) != nil {
		return r.reload()
	}
	return nil
}

// apply puts effects in force before it ends what was pending, since a reader looks at the pending first.
func (r *replica) apply(changes []change) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	var effects, pending []change
	for _, c := range changes {
		if strings.HasPrefix(c.key, pendingSpace) {
			pending = append(pending, c)
		} else if r.digest.toggle(c.key); r.lost[c.key] {
			delete(r.lost, c.key)
		} else {
			effects = append(effects, c)
		}
	}
	r.store.effects.apply(effects)
	r.store.pending.apply(pending)
}

// acceptHead fails unless the effects match the digest that was committed with them.
func (r *replica) acceptHead(head postgres.Head) error {
	next := &totals{}
	if r.isLoaded = json.Unmarshal(head.Totals, next) == nil && next.Effects == r.digest && next.Commits == head.Commits; !r.isLoaded {
		return fmt.Errorf("%w: its revocations are not those that were committed; restore it, or import a backup into a new one", ErrUnavailable)
	}
	if next.Deletions != r.store.totals.Load().Deletions {
		r.store.epoch.Add(1)
	}
	r.head = head
	r.store.totals.Store(next)
	return nil
}

// reload is for a replica that is new or far behind, and for a database that has lost commits, as in a
// failover. An own revocation that was once seen stays in force.
func (r *replica) reload() error {
	r.isLoaded = false
	snapshot, err := r.db.Snapshot()
	if err != nil {
		return err
	}
	defer snapshot.Close()
	frozen := newStore(frozenEngine{reader: postgresReader{snapshot}})
	effects, effectsErr := frozen.allKeys(context.Background(), effectSpace)
	pending, pendingErr := frozen.allKeys(context.Background(), pendingSpace)
	if err := errors.Join(effectsErr, pendingErr); err != nil {
		return err
	}
	var pendingHere []string
	for _, p := range r.store.Pending() {
		pendingHere = append(pendingHere, pendingKey(p))
	}
	lost := map[string]bool{}
	r.store.effects.apply(slices.DeleteFunc(difference(r.store.effects.keys(), effects), func(c change) bool {
		isLost := c.deleted && strings.HasPrefix(c.key, ownEffects)
		if isLost {
			lost[c.key] = true
		}
		return isLost
	}))
	r.store.pending.apply(difference(pendingHere, pending))
	r.store.epoch.Add(1)
	r.mutex.Lock()
	r.digest, r.lost = digestOf(effects), lost
	r.mutex.Unlock()
	return r.acceptHead(snapshot.Head)
}

// difference returns what turns one set of keys into another, the additions first.
func difference(from, to []string) (changes []change) {
	left := make(map[string]bool, len(from))
	for _, key := range from {
		left[key] = true
	}
	for _, key := range to {
		if !left[key] {
			changes = append(changes, change{key: key})
		}
		delete(left, key)
	}
	for key := range left {
		changes = append(changes, change{key, true})
	}
	return changes
}

// isInDigest reports whether the digest has an effect already, as it does if only that one row was deleted.
func (r *replica) isInDigest(effect chain.Revocation, isCached bool) bool {
	if r == nil || !r.store.effects.revokedBy(effect.Key).Defined() {
		return false
	}
	if isCached {
		return slices.Contains(r.store.effects.cachedAgainst(effect.Key), effect)
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return !r.lost[effectKey(effect, false)] && slices.Contains(r.store.effects.ownSince(0), effect)
}

func (r *replica) lostEffects() []string {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return slices.Collect(maps.Keys(r.lost))
}

// RestoreLost writes back the revocations that this replica has in force and its database has lost, and
// returns how many there were. Their tokens stay lost, and [Store.Check] reports that.
func (s *Store) RestoreLost(ctx context.Context) (count int, err error) {
	if s.replica == nil || len(s.replica.lostEffects()) == 0 {
		return 0, nil
	}
	err = s.write(ctx, func(w *writer) error {
		for _, key := range s.replica.lostEffects() {
			if w.restoreEffect(key); w.err == nil {
				effect, _ := effectIn(key)
				w.put(cidKey(unprovenSpace, effect.By), nil)
				count++
			}
			w.commitIfFull()
		}
		return nil
	})
	return count, err
}

type sharedNonces struct{ db *postgres.DB }

func (n sharedNonces) spend(ctx context.Context, table NonceTable, key nonces.Key, second int64) error {
	shared := postgres.NonceTable{Name: table.Name, Lifetime: table.Lifetime, Capacity: table.Capacity}
	return n.db.Spend(ctx, shared, key, second)
}

func (n sharedNonces) refusesFresh(table NonceTable) (bool, error) {
	floor, err := n.db.NonceFloor(table.Name)
	if err != nil {
		return true, err
	}
	return time.Now().Unix() <= floor, nil
}

func (n sharedNonces) secret(context.Context) ([]byte, error) { return n.db.Secret(secretSize) }
func (sharedNonces) close() error                             { return nil }
