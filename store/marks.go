package store

import (
	"context"
	"errors"

	"github.com/ipfs/go-cid"
)

// marks is what some tokens reach. A block that is named as a payload is not thereby kept as a token.
type marks struct{ tokens, payloads *cid.Set }

func newMarks() marks { return marks{cid.NewSet(), cid.NewSet()} }

func (m marks) has(space string, c cid.Cid) bool {
	if space == payloadSpace {
		return m.payloads.Has(c)
	}
	return m.tokens.Has(c)
}

// markFrom follows a token's links, in whatever format. It fails on a token that cannot be read, since
// that one's parents would pass for garbage.
func (s *Store) markFrom(ctx context.Context, m marks, start cid.Cid) error {
	for stack := []cid.Cid{start}; len(stack) > 0; {
		next := stack[len(stack)-1]
		if stack = stack[:len(stack)-1]; !m.tokens.Visit(next) {
			continue
		}
		t, err := s.Token(ctx, next)
		if errors.Is(err, ErrNotFound) {
			continue
		} else if err != nil {
			return err
		}
		if stack = append(stack, t.Links()...); t.Payload.Defined() {
			m.payloads.Add(t.Payload)
		}
	}
	return nil
}
