package store

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"time"
)

// LevelTimes returns when the store last had all of each peer's revocations, as last saved. What cannot
// be read counts as never.
func (s *Store) LevelTimes(ctx context.Context) (times map[string]time.Time) {
	if data, err := s.get(ctx, levelKey); errors.Join(err, json.Unmarshal(data, &times)) != nil {
		return nil
	}
	return times
}

// SetLevelTimes replaces what LevelTimes returns.
func (s *Store) SetLevelTimes(ctx context.Context, times map[string]time.Time) error {
	data, err := json.Marshal(times)
	if err != nil {
		return err
	}
	return s.write(ctx, func(w *writer) error {
		w.put(levelKey, data)
		return nil
	})
}

// PeerCursor returns how far a peer's log has been read, as last saved, or "".
func (s *Store) PeerCursor(ctx context.Context, peer string) (string, error) {
	cursor, err := s.get(ctx, cursorKey(peer))
	return string(cursor), ignoreAbsentOrDamaged(err)
}

// SetPeerCursor saves how far a peer's log has been read, in the peer's own terms.
func (s *Store) SetPeerCursor(ctx context.Context, peer, cursor string) error {
	return s.write(ctx, func(w *writer) error {
		w.put(cursorKey(peer), []byte(cursor))
		return nil
	})
}

// Peer records and the list of replicas share the cursors' key space, which every release opens and checks. No
// cursor's key begins like theirs, since that is hexadecimal.
const (
	peerRecordSpace = cursorSpace + "record/"
	replicaSpace    = cursorSpace + "replica/" // nanosecond of its latest start and era, both in hex, and peer ID
)

// PeerRecord returns what a node noted about its peers under a name. What cannot be read counts as absent.
func (s *Store) PeerRecord(ctx context.Context, name string) []byte {
	record, err := s.get(ctx, peerRecordSpace+name)
	if err != nil {
		return nil
	}
	return record
}

// SetPeerRecord replaces what PeerRecord returns.
func (s *Store) SetPeerRecord(ctx context.Context, name string, record []byte) error {
	return s.write(ctx, func(w *writer) error {
		if len(record) == 0 {
			w.delete(peerRecordSpace + name)
		} else {
			w.put(peerRecordSpace+name, record)
		}
		return nil
	})
}

func cursorKey(peer string) string { return cursorSpace + hex.EncodeToString([]byte(peer)) }
