package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	ds "github.com/ipfs/go-datastore"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store/internal/postgres"
)

// ErrDiskFull means that a write was refused before it began. The store stays usable.
var ErrDiskFull = errors.New("the disk is full")

// A transaction is committed once it passes these. They leave room, within what the engine takes in
// one, for a small token's keys; makeRoom sees to the others.
const maxBatchKeys, maxBatchKeyBytes, maxBatchBytes = 12000, 640 << 10, 16 << 20

// entryOverhead is the engine's own bytes for each entry.
const entryOverhead = 32

// writer groups changes into few transactions. Changes between two calls to commitIfFull are atomic.
// Its methods keep the first error, which write returns.
type writer struct {
	ctx   context.Context
	store *Store
	txn   ds.Txn
	lease *writeLease // nil unless the store is shared
	err   error

	totals               totals
	keys, keyBytes, size int
	deletes              bool // of tokens
	effects, pending     []change
	mustCommit           bool  // even if nothing has changed
	hasChains            bool  // that revoke nothing
	added                Added // by all its transactions
}

// write runs change as the only writer.
func (s *Store) write(ctx context.Context, change func(w *writer) error) error {
	ctx, release, err := s.holdWrites(ctx)
	if err != nil {
		return err
	}
	defer release()
	if err := s.Err(); err != nil {
		return err
	}
	w := &writer{ctx: ctx, store: s, totals: *s.totals.Load()}
	w.lease, _ = ctx.Value(writeLeaseKey{}).(*writeLease)
	if w.begin(); w.err != nil {
		return w.err
	}
	defer func() { w.txn.Discard(ctx) }()
	if err := change(w); err != nil {
		return err
	}
	w.commit()
	return w.err
}

func (w *writer) begin() {
	if txn, err := w.store.db.NewTransaction(w.ctx, false); err != nil {
		w.err = err
	} else {
		w.txn, w.keys, w.keyBytes, w.size, w.deletes, w.effects, w.pending = txn, 0, 0, 0, false, nil, nil
	}
}

func (w *writer) has(key string) (found bool) {
	if w.err == nil {
		found, w.err = w.txn.Has(w.ctx, ds.RawKey(key))
	}
	return found
}

// fail keeps the first error.
func (w *writer) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *writer) put(key string, value []byte) {
	if w.count(key, len(value)); w.err == nil {
		w.err = w.txn.Put(w.ctx, ds.RawKey(key), value)
	}
}

// add puts a key that is not there yet, and reports whether it did.
func (w *writer) add(key string, value []byte) bool {
	if w.has(key) {
		return false
	}
	w.put(key, value)
	return true
}

func (w *writer) delete(key string) {
	if w.count(key, 0); w.err == nil {
		w.err = w.txn.Delete(w.ctx, ds.RawKey(key))
	}
}

func (w *writer) count(key string, valueSize int) {
	w.keys++
	w.keyBytes += len(key) + entryOverhead
	w.size += len(key) + entryOverhead + valueSize
}

// priority ranks the transaction. A stranger's revocation that is only cached does not get the highest, or
// anybody could use up the room that is kept for the others.
func (w *writer) priority() priority {
	if w.hasChains {
		return addsChains
	}
	isOwn := func(c change) bool {
		_, isCached := effectIn(c.key)
		return !isCached
	}
	isAdded := func(c change) bool { return !c.deleted }
	if slices.ContainsFunc(w.effects, isOwn) || slices.ContainsFunc(w.pending, isAdded) {
		return addsRevoked
	}
	return keepsOrder
}

// prepare fails if a commit could not be finished. Nothing has been written then, and the store stays usable.
func (w *writer) prepare() error {
	if witness := w.store.witness; witness != nil {
		if err := witness.openFiles(); err != nil {
			return err
		}
	}
	return w.store.db.reserve(demand{priority: w.priority(), keys: w.keys, keyBytes: w.keyBytes, bytes: w.size})
}

// deleteToken removes a token with its index entries.
func (w *writer) deleteToken(t *chain.Token) {
	w.makeRoom(t, nil)
	w.delete(cidKey(tokenSpace, t.CID))
	w.deletes = true
	for _, key := range indexKeys(t) {
		w.delete(key)
	}
	w.totals.Tokens--
	w.commitIfFull()
}

// commitIfFull must be called only where a crash would leave the store consistent.
func (w *writer) commitIfFull() {
	if w.keys > maxBatchKeys || w.keyBytes > maxBatchKeyBytes || w.size > maxBatchBytes {
		w.flush()
	}
}

func (w *writer) flush() {
	if w.commit(); w.err == nil {
		w.begin()
	}
}

func (w *writer) commit() {
	s := w.store
	if w.lease != nil && w.err == nil {
		w.err = w.lease.announceSpared()
	}
	if w.err != nil || w.keys == 0 && !w.mustCommit && w.totals == *s.totals.Load() {
		return
	}
	if w.totals.Commits++; w.lease != nil {
		w.err = w.commitShared()
		return
	}
	var encoded []byte
	encoded, w.err = json.Marshal(w.totals)
	if w.put(totalsKey, encoded); w.err == nil {
		w.err = w.prepare()
	}
	if w.err != nil {
		return
	}
	s.effects.enforceEarly(w.effects, false)
	err := w.txn.Commit(w.ctx)
	if w.deletes {
		s.epoch.Add(1)
	}
	// Even a failed commit may have been applied, so readers hear of what it revokes either way.
	if err != nil {
		s.effects.enforceEarly(w.effects, true)
	} else if s.totals.Store(new(w.totals)); s.witness != nil {
		s.effects.apply(w.effects)
		s.pending.apply(w.pending)
		err = s.witness.recordCommit(w.effects, s.files, &w.totals)
	}
	if err != nil {
		// A log may now end in half a record, and anything written after it would be lost on opening.
		w.err = s.stopWrites(fmt.Errorf("a write to the store failed, so it takes no more until it is opened again: %w", err))
	}
}

// commitShared learns of its own changes as other replicas do, so a failure leaves nothing in doubt.
func (w *writer) commitShared() error {
	if w.deletes {
		w.totals.Deletions++
	}
	encoded, err := json.Marshal(w.totals)
	if err != nil {
		return err
	}
	w.lease.next = postgres.Commit{Commits: w.totals.Commits, Totals: encoded, Changes: encodeChanges(slices.Concat(w.effects, w.pending))}
	if err := w.txn.Commit(w.ctx); err != nil {
		return err
	}
	return w.store.Sync(context.WithoutCancel(w.ctx))
}

func (s *Store) stopWrites(cause error) error {
	s.failure.Store(&cause)
	return cause
}
