package store

import (
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/store/internal/postgres"
)

// gate is a mutex that a caller can stop waiting for.
type gate chan struct{}

func (g gate) enter(ctx context.Context) error {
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

func (g gate) leave() { <-g }

// turn is one hold of a shared store's write lock.
type turn struct {
	session *postgres.Session
	present map[string]bool // whether the database has a key, as far as that has been asked
	next    postgres.Commit // all of the coming commit but its entries

	mustSpare bool // another session is collecting
	spared    []string
}

// upkeep is one hold of a shared store's lock on upkeep. Its writes use its session, and so fail once that is evicted.
type upkeep struct {
	session      *postgres.Session
	isCollecting bool
}

type (
	turnKey   struct{}
	upkeepKey struct{}
)

// holdWrites keeps every replica from writing until release, and brings this one up to date. Transactions
// take the context that it returns.
func (s *Store) holdWrites(ctx context.Context) (_ context.Context, release func(), err error) {
	if err := s.writing.enter(ctx); err != nil {
		return nil, nil, err
	}
	if s.replica == nil {
		return ctx, s.writing.leave, nil
	}
	t := &turn{present: map[string]bool{}}
	u, isUpkeep := ctx.Value(upkeepKey{}).(*upkeep)
	if isUpkeep {
		t.session = u.session
	} else if t.session, err = s.replica.db.Session(); err != nil {
		s.writing.leave()
		return nil, nil, err
	}
	release = func() {
		if isUpkeep {
			t.session.Unlock(postgres.Writing)
		} else {
			t.session.Close()
		}
		s.writing.leave()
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
	return context.WithValue(ctx, turnKey{}, t), release, nil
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

// lookAhead asks in one round trip whether the database has some keys.
func (t *turn) lookAhead(keys ...string) error {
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
func (t *turn) announceSpared() error {
	spared := t.spared
	if t.spared = nil; spared == nil {
		return nil
	}
	return t.session.Spare(spared)
}

func (t *turn) commit(entries map[string][]byte) error {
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
	return context.WithValue(ctx, upkeepKey{}, &upkeep{session: session}), release, nil
}

// beginSparing has every write, on any replica, name the blocks that it touches to this collection.
func (s *Store) beginSparing(ctx context.Context) (end func(), _ error) {
	_, release, err := s.holdWrites(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	if u, isShared := ctx.Value(upkeepKey{}).(*upkeep); isShared {
		_, err := u.session.TakeSpared() // what an earlier collection left
		if err := errors.Join(err, u.session.Lock(ctx, postgres.Collecting)); err != nil {
			return nil, err
		}
		u.isCollecting = true
	}
	s.spared = cid.NewSet()
	return func() {
		_ = s.writing.enter(context.Background()) // which never ends
		defer s.writing.leave()
		s.spared = nil
	}, nil
}
