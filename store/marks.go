package store

import (
	"context"
	"errors"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// marks is what some tokens reach. A block that is named as a payload is not thereby kept as a token.
type marks struct {
	tokens, payloads *cid.Set
	followed         *cid.Set // the tokens whose links are marked too
}

func newMarks() marks { return marks{cid.NewSet(), cid.NewSet(), cid.NewSet()} }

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
		if stack = stack[:len(stack)-1]; !m.followed.Visit(next) {
			continue
		}
		m.tokens.Add(next)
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

// markProof keeps only what a revocation's effect rests on, or its targets could name junk that stays for
// ever.
func (s *Store) markProof(ctx context.Context, m marks, revocation cid.Cid) error {
	if m.followed.Has(revocation) {
		return nil
	}
	proof, err := chain.RevocationProof(ctx, s, revocation, noLimits)
	if _, isPartial := errors.AsType[*chain.Problem](err); isPartial {
		return s.markFrom(ctx, m, revocation)
	}
	for _, block := range proof {
		m.tokens.Add(block.CID)
		if block.CID.Type() == cid.DagJOSE {
			t, err := s.Token(ctx, block.CID)
			if err != nil {
				return err
			}
			m.payloads.Add(t.Payload)
		}
	}
	return err
}
