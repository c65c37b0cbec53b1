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

func cursorKey(peer string) string { return cursorSpace + hex.EncodeToString([]byte(peer)) }
