package store

import (
	"context"
	"errors"
	"iter"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// Contents is everything in a store, for a backup.
type Contents struct {
	Roots []cid.Cid
	// Others are the tokens that no tip reaches: the cache and removed chains. Every revocation that is no tip is among
	// them too, so that its restore depends on no other token's.
	Others []cid.Cid
	Blocks iter.Seq2[chain.Block, error]
	// Unproven are the revocations whose effect a backup cannot keep, since damage took blocks of theirs.
	Unproven []cid.Cid
	// Pending are the revocations that are said to exist and could not be taken, whoever named them.
	Pending []chain.Revocation
	// Tokens counts all the tokens, and Revocations the store's own revocations.
	Tokens, Revocations int64
}

var errStopped = errors.New("stopped")

// Backup hands the store's contents, as they are at the start, to write. Nothing waits for it.
func (s *Store) Backup(ctx context.Context, write func(Contents) error) error {
	frozen, release, err := s.freeze(ctx, func() {})
	if err != nil {
		return err
	}
	defer release()
	return frozen.backup(ctx, write)
}

func (s *Store) backup(ctx context.Context, write func(Contents) error) error {
	contents := Contents{Blocks: s.everyBlock(ctx)}
	err := s.scanCIDs(ctx, tipSpace, func(tip cid.Cid) error {
		held, err := s.Has(ctx, tip)
		if held {
			contents.Roots = append(contents.Roots, tip)
		}
		return err
	})
	if err != nil {
		return err
	}
	reached := newMarks()
	for _, tip := range contents.Roots {
		if err := s.markFrom(ctx, reached, tip); err != nil {
			return err
		}
	}
	revocations := cid.NewSet()
	for _, effect := range s.effects.ownSince(0) {
		revocations.Add(effect.By)
	}
	contents.Revocations = int64(revocations.Len())
	for _, tip := range contents.Roots {
		revocations.Remove(tip)
	}
	err = s.EachCID(ctx, func(c cid.Cid) error {
		contents.Tokens++
		if !reached.tokens.Has(c) || revocations.Has(c) {
			contents.Others = append(contents.Others, c)
		}
		return nil
	})
	if err == nil {
		contents.Pending, err = s.readPending(ctx)
	}
	if err == nil {
		contents.Unproven, err = s.findUnproven(ctx, false)
	}
	if err != nil {
		return err
	}
	return write(contents)
}

// readPending goes by the database, not by memory. In a snapshot, each revocation is then either pending or held.
func (s *Store) readPending(ctx context.Context) ([]chain.Revocation, error) {
	var effects []chain.Revocation
	listed := map[chain.Revocation]bool{} // several peers may name one
	err := s.scan(ctx, pendingSpace, func(key string) error {
		if effect := pendingIn(key).Revocation; !listed[effect] {
			listed[effect] = true
			effects = append(effects, effect)
		}
		return nil
	})
	return effects, err
}

func (s *Store) everyBlock(ctx context.Context) iter.Seq2[chain.Block, error] {
	return func(yield func(chain.Block, error) bool) {
		for _, space := range []string{tokenSpace, payloadSpace} {
			err := s.scanBlocks(ctx, space, func(ahead *Store, c cid.Cid) error {
				data, err := ahead.read(ctx, space, c)
				if err == nil && !yield(chain.Block{CID: c, Data: data, Origin: chain.FromStore}, nil) {
					return errStopped
				}
				return err
			})
			if err != nil {
				if !errors.Is(err, errStopped) {
					yield(chain.Block{}, err)
				}
				return
			}
		}
	}
}
