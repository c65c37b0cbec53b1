package store

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"strings"
	"sync"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// putRevocation records a revocation's effect and appends it to the log. Neither is ever deleted (rule 17).
func (w *writer) putRevocation(by cid.Cid, effects []chain.Revocation) (isNew bool) {
	if !w.add(cidKey(loggedSpace, by), nil) {
		return false
	}
	for _, effect := range effects {
		if effect.By == by {
			w.add(revokedKey(effect.Key), by.Bytes())
			w.revoked = append(w.revoked, revokedEntry(effect.Key[:len(revokedEntry{})]))
		}
	}
	if w.totals.LogID == "" {
		w.totals.LogID = rand.Text()
	}
	w.totals.Revocations++
	w.put(logKey(uint64(w.totals.Revocations)), by.Bytes())
	return true
}

// RevokedBy makes the store a [chain.Revocations].
func (s *Store) RevokedBy(ctx context.Context, key chain.SignedKey) (cid.Cid, error) {
	if s.revoked.excludes(key) {
		return cid.Undef, nil
	}
	return s.cidAt(ctx, revokedKey(key))
}

// RevocationCount is the figure in [Store.Stats], without measuring the disk.
func (s *Store) RevocationCount() int64 { return s.totals.Load().Revocations }

// HasRevocation reports whether a revocation has taken effect here.
func (s *Store) HasRevocation(ctx context.Context, c cid.Cid) (bool, error) {
	if !fitsKey(c) {
		return false, nil
	}
	return s.has(ctx, cidKey(loggedSpace, c))
}

// revokedSet is the start of every revoked key, once Preload has run. It is an index that each write
// updates before it returns, not a cache of answers.
type revokedSet struct {
	mutex   sync.RWMutex
	entries map[revokedEntry]struct{}
}

type revokedEntry [8]byte

func (r *revokedSet) excludes(key chain.SignedKey) bool {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	_, listed := r.entries[revokedEntry(key[:len(revokedEntry{})])]
	return r.entries != nil && !listed
}

func (r *revokedSet) add(entries []revokedEntry) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, entry := range entries {
		if r.entries != nil {
			r.entries[entry] = struct{}{}
		}
	}
}

// Preload reads the revoked keys into memory, so that RevokedBy answers "no" without the database.
// It pays off in a process that gives many verdicts.
func (s *Store) Preload(ctx context.Context) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.revoked.entries != nil {
		return nil
	}
	entries := map[revokedEntry]struct{}{}
	err := s.scan(ctx, revokedSpace, func(key string) error {
		decoded, err := hex.DecodeString(strings.TrimPrefix(key, revokedSpace))
		if err != nil || len(decoded) != len(chain.SignedKey{}) {
			return ErrDamaged
		}
		entries[revokedEntry(decoded)] = struct{}{}
		return nil
	})
	if err == nil {
		s.revoked.mutex.Lock()
		defer s.revoked.mutex.Unlock()
		s.revoked.entries = entries
	}
	return err
}

// Cursor is a place in one store's log of revocations: the entry that was read last.
type Cursor struct {
	Log      string `json:"log"`
	Sequence uint64 `json:"sequence"`
	// Last is that entry's CID. It exposes a log that was restored from an older copy and has grown again.
	Last string `json:"last"`
}

// NextRevocation returns the revocation after a cursor and the cursor to go on from, or cid.Undef at
// the end. A cursor that does not fit this store's log starts at its beginning.
func (s *Store) NextRevocation(ctx context.Context, after Cursor) (cid.Cid, Cursor, error) {
	id := s.totals.Load().LogID
	last, err := s.cidAt(ctx, logKey(after.Sequence))
	if err != nil {
		return cid.Undef, after, err
	}
	if after.Log != id || !last.Defined() || last.String() != after.Last {
		after = Cursor{Log: id}
	}
	next, err := s.cidAt(ctx, logKey(after.Sequence+1))
	if !next.Defined() {
		return cid.Undef, after, err
	}
	return next, Cursor{id, after.Sequence + 1, next.String()}, nil
}

// cidAt returns the CID that is a key's value, or cid.Undef if there is no such key.
func (s *Store) cidAt(ctx context.Context, key string) (cid.Cid, error) {
	data, err := s.get(ctx, key)
	if errors.Is(err, ErrNotFound) {
		return cid.Undef, nil
	} else if err != nil {
		return cid.Undef, err
	}
	return cid.Cast(data)
}

// PeerCursor returns how far a peer's log has been read, as last saved, or "".
func (s *Store) PeerCursor(ctx context.Context, peer string) (string, error) {
	cursor, err := s.get(ctx, cursorKey(peer))
	if errors.Is(err, ErrNotFound) {
		return "", nil
	}
	return string(cursor), err
}

// SetPeerCursor saves how far a peer's log has been read, in the peer's own terms.
func (s *Store) SetPeerCursor(ctx context.Context, peer, cursor string) error {
	return s.write(ctx, func(w *writer) error {
		w.put(cursorKey(peer), []byte(cursor))
		return nil
	})
}

func cursorKey(peer string) string { return cursorSpace + hex.EncodeToString([]byte(peer)) }
