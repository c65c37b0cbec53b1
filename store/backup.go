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
	Roots  []cid.Cid
	Others []cid.Cid // the tokens that no tip reaches: revocations from peers, the cache, removed chains
	Blocks iter.Seq2[chain.Block, error]
	// Unproven are the revocations whose effect a backup cannot keep, since damage took blocks of theirs.
	Unproven []cid.Cid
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
	err = s.EachCID(ctx, func(c cid.Cid) error {
		if !reached.tokens.Has(c) {
			contents.Others = append(contents.Others, c)
		}
		return nil
	})
	if err == nil {
		contents.Unproven, err = s.findUnproven(ctx, false)
	}
	if err != nil {
		return err
	}
	return write(contents)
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
