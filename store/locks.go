package store

import (
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/store/internal/postgres"
)

// contextMutex is a mutex that a caller can stop waiting for.
type contextMutex chan struct{}

func (g contextMutex) lock(ctx context.Context) error {
	select {
	case g <- struct{}{}:
		return nil
	default:
	}
	select {
	case g <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (g contextMutex) unlock() { <-g }

// writeLease is one hold of a shared store's write lock.
type writeLease struct {
	session *postgres.Session
	present map[string]bool // whether the database has a key, as far as that has been asked
	next    postgres.Commit // all of the coming commit but its entries

	mustSpare bool // another session is collecting
	spared    []string
}

// upkeepLease is one hold of a shared store's lock on upkeep. Its writes use its session, and so fail once that is evicted.
type upkeepLease struct {
	session      *postgres.Session
	isCollecting bool
}

type (
	writeLeaseKey  struct{}
	upkeepLeaseKey struct{}
)

// holdWrites keeps every replica from writing until release, and brings this one up to date. Transactions
// take the context that it returns.
func (s *Store) holdWrites(ctx context.Context) (_ context.Context, release func(), err error) {
	if err := s.writing.lock(ctx); err != nil {
		return nil, nil, err
	}
	if s.replica == nil {
		return ctx, s.writing.unlock, nil
	}
	t := &writeLease{present: map[string]bool{}}
	u, isUpkeep := ctx.Value(upkeepLeaseKey{}).(*upkeepLease)
	if isUpkeep {
		t.session = u.session
	} else if t.session, err = s.replica.db.Session(); err != nil {
		s.writing.unlock()
		return nil, nil, err
	}
	release = func() {
		if isUpkeep {
			t.session.Unlock(postgres.Writing)
		} else {
			t.session.Close()
		}
		s.writing.unlock()
	}
	if err = t.session.Lock(ctx, postgres.Writing); err == nil {
		err = s.Sync(ctx)
	}
	if err == nil && isUpkeep && u.isCollecting {
		err = s.takeSpared(t.session)
	} else if err == nil {
		t.mustSpare, err = t.session.IsOtherCollecting()
	}
	if err != nil {
		release()
		return nil, nil, err
	}
	return context.WithValue(ctx, writeLeaseKey{}, t), release, nil
}

func (s *Store) takeSpared(session *postgres.Session) error {
	spared, err := session.TakeSpared()
	for _, data := range spared {
		c, castErr := cid.Cast(data)
		s.spared.Add(c)
		err = errors.Join(err, castErr)
	}
	return err
}

// prefetchPresence asks in one round trip whether the database has some keys.
func (t *writeLease) prefetchPresence(keys ...string) error {
	keys = slices.DeleteFunc(keys, func(key string) bool { _, isKnown := t.present[key]; return isKnown })
	if len(keys) == 0 {
		return nil
	}
	values, err := t.session.Presence(keys...)
	for i, value := range values {
		t.present[keys[i]] = value != nil
	}
	return err
}

// announceSpared must come before the commit that relies on those blocks.
func (t *writeLease) announceSpared() error {
	spared := t.spared
	if t.spared = nil; spared == nil {
		return nil
	}
	return t.session.Spare(spared)
}

func (t *writeLease) commit(entries map[string][]byte) error {
	for key, value := range entries {
		if _, isKnown := t.present[key]; isKnown {
			t.present[key] = value != nil
		}
	}
	t.next.Entries = entries
	return t.session.Commit(t.next)
}

var errBusy = errors.New("other upkeep is running")

// holdUpkeep lets one of Collect, Check and Trim run at a time, among all replicas. Its writes must use the
// context that it returns. Unless it waits, it may fail with errBusy.
func (s *Store) holdUpkeep(ctx context.Context, waits bool) (_ context.Context, release func(), err error) {
	if waits {
		s.upkeep.Lock()
	} else if !s.upkeep.TryLock() {
		return nil, nil, errBusy
	}
	if s.replica == nil {
		return ctx, s.upkeep.Unlock, nil
	}
	session, err := s.replica.db.Session()
	if err != nil {
		s.upkeep.Unlock()
		return nil, nil, err
	}
	release = func() {
		session.Close()
		s.upkeep.Unlock()
	}
	var isHeld bool
	if waits {
		err = session.Lock(ctx, postgres.Upkeep)
	} else if isHeld, err = session.TryLock(postgres.Upkeep); err == nil && !isHeld {
		err = errBusy
	}
	if err == nil {
		err = s.Sync(ctx)
	}
	if err != nil {
		release()
		return nil, nil, err
	}
	return context.WithValue(ctx, upkeepLeaseKey{}, &upkeepLease{session: session}), release, nil
}

// beginSparing has every write, on any replica, name the blocks that it touches to this collection.
func (s *Store) beginSparing(ctx context.Context) (end func(), _ error) {
	_, release, err := s.holdWrites(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	if u, isShared := ctx.Value(upkeepLeaseKey{}).(*upkeepLease); isShared {
		_, err := u.session.TakeSpared() // what an earlier collection left
		if err := errors.Join(err, u.session.Lock(ctx, postgres.Collecting)); err != nil {
			return nil, err
		}
		u.isCollecting = true
	}
	s.spared = cid.NewSet()
	return func() {
		_ = s.writing.lock(context.Background()) // it fails only when its context ends
		defer s.writing.unlock()
		s.spared = nil
	}, nil
}
