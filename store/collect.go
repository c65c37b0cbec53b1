package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// sweepBatch is how many blocks are deleted under one hold of the write lock.
const sweepBatch = 512

// CollectOptions says what else to drop, and whether to drop anything.
type CollectOptions struct {
	DryRun bool
	// Drop, if set, picks tips to remove first. It is not asked about revocations.
	Drop func(tip *chain.Token) (bool, error)
}

// Collected counts what was dropped or, in a dry run, would be.
type Collected struct {
	Roots  int   `json:"roots"`
	Blocks int   `json:"blocks"`
	Bytes  int64 `json:"bytes"`
	DryRun bool  `json:"dry_run"`
	// RoomLacking, if not zero, is how many more bytes must be free before the rest of the space can be given back.
	RoomLacking int64 `json:"room_lacking,omitempty"`
}

// Collect drops every block that no tip reaches and no own revocation rests on, and gives the disk back.
// Writes go on meanwhile: whatever they touch is spared.
func (s *Store) Collect(ctx context.Context, options CollectOptions) (Collected, error) {
	ctx, release, err := s.holdUpkeep(ctx, true)
	if err != nil {
		return Collected{}, err
	}
	defer release()
	if s.totals.Load().Unnamed > 0 {
		return Collected{}, fmt.Errorf("%w: it may have lost tips, whose chains would pass for garbage; import a backup, then run `cacaonode check --accept-loss`", ErrDamaged)
	}
	if err := s.audit(); err != nil {
		return Collected{}, err
	}
	endSparing, err := s.beginSparing(ctx)
	if err != nil {
		return Collected{}, err
	}
	defer endSparing()
	c := collector{Store: s, ctx: ctx, marks: newMarks(), Collected: Collected{DryRun: options.DryRun}}
	dropped, err := c.dropTips(options.Drop)
	if err != nil {
		return c.Collected, err
	}
	err = s.scanCIDs(ctx, tipSpace, func(tip cid.Cid) error {
		if dropped.Has(tip) {
			return nil
		}
		return s.markFrom(ctx, c.marks, tip)
	})
	if err != nil {
		return c.Collected, err
	}
	if err := s.scanCIDs(ctx, loggedSpace, func(by cid.Cid) error { return s.markProof(ctx, c.marks, by) }); err != nil {
		return c.Collected, err
	}
	if err := c.promoteRevocations(); err != nil {
		return c.Collected, err
	}
	for _, space := range []string{tokenSpace, payloadSpace} {
		if err := c.sweep(space); err != nil {
			return c.Collected, err
		}
	}
	if options.DryRun {
		return c.Collected, nil
	}
	// What is left of the cache is the revocations, which go after their targets, and what is needed.
	if err := s.evictUntil(ctx, func(*totals) bool { return false }); err != nil {
		return c.Collected, err
	}
	if err := c.sweepLines(); err != nil {
		return c.Collected, err
	}
	c.RoomLacking, err = s.reclaim(ctx, whenCollecting)
	return c.Collected, err
}

// promoteRevocations keeps the cached revocations of what is kept, with all that they in turn need.
func (c *collector) promoteRevocations() error {
	for waiting, found := c.effects.allCached(), true; found; {
		var due []cid.Cid
		for i, effect := range waiting {
			ends, err := c.revokesMarked(effect)
			if err != nil {
				return err
			}
			if ends {
				due, waiting[i] = append(due, effect.By), chain.Revocation{}
			}
		}
		waiting, found = slices.DeleteFunc(waiting, func(r chain.Revocation) bool { return !r.By.Defined() }), due != nil
		for _, by := range due {
			if err := c.markProof(c.ctx, c.marks, by); err != nil {
				return err
			}
		}
		err := c.write(c.ctx, func(w *writer) error {
			for i := 0; i < len(due) && !c.DryRun; i++ {
				w.promoteRevocation(due[i])
				c.spared.Remove(due[i]) // it is marked, and is to leave the cache with the rest
				w.commitIfFull()
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *collector) revokesMarked(effect chain.Revocation) (bool, error) {
	copies, err := c.allKeys(c.ctx, cachedKeyPrefix(effect.Key))
	return c.marks.tokens.Has(effect.Target) || slices.ContainsFunc(copies, func(key string) bool { return c.marks.tokens.Has(cidOf(key)) }), err
}

type collector struct {
	*Store
	Collected
	ctx   context.Context
	marks marks
}

// dropTips removes the tips that drop picks. In a dry run it returns them instead.
func (c *collector) dropTips(drop func(*chain.Token) (bool, error)) (*cid.Set, error) {
	wouldDrop := cid.NewSet()
	if drop == nil {
		return wouldDrop, nil
	}
	var picked []cid.Cid
	err := c.scanCIDs(c.ctx, tipSpace, func(tip cid.Cid) error {
		t, err := c.Token(c.ctx, tip)
		if errors.Is(err, ErrNotFound) || err == nil && len(t.Revokes) > 0 {
			return nil
		} else if err != nil {
			return err
		}
		unwanted, err := drop(t)
		if unwanted {
			picked = append(picked, tip)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return wouldDrop, c.inBatches(picked, func(w *writer, tip cid.Cid) error {
		if c.Roots++; c.DryRun {
			wouldDrop.Add(tip)
		} else {
			w.deleteTip(tip)
		}
		return nil
	})
}

// inBatches changes each of cids that no write has touched since the collection began.
func (c *collector) inBatches(cids []cid.Cid, change func(w *writer, id cid.Cid) error) error {
	for batch := range slices.Chunk(cids, sweepBatch) {
		err := c.writeMakingRoom(func(w *writer) error {
			for _, id := range batch {
				if !c.spared.Has(id) {
					if err := change(w, id); err != nil {
						return err
					}
				}
			}
			return c.ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// writeMakingRoom gives back what is dead already if a write does not fit, since deleting takes room too.
func (c *collector) writeMakingRoom(change func(w *writer) error) error {
	counts := c.Collected
	commits := c.totals.Load().Commits
	err := c.write(c.ctx, change)
	// A change that was committed in part cannot be run again.
	if !errors.Is(err, ErrDiskFull) || c.totals.Load().Commits != commits {
		return err
	}
	if _, reclaimErr := c.reclaim(c.ctx, whenCollecting); reclaimErr != nil {
		return errors.Join(err, reclaimErr)
	}
	c.Collected = counts
	return c.write(c.ctx, change)
}

func (c *collector) sweep(space string) error {
	var garbage []cid.Cid
	err := c.scanCIDs(c.ctx, space, func(id cid.Cid) error {
		if !c.marks.has(space, id) {
			garbage = append(garbage, id)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return c.inBatches(garbage, func(w *writer, id cid.Cid) error {
		if space == payloadSpace {
			data, err := c.get(c.ctx, cidKey(space, id))
			if c.count(data); !c.DryRun {
				w.delete(cidKey(space, id))
			}
			return err
		}
		t, err := c.Token(c.ctx, id)
		if err != nil {
			return err
		}
		if c.count(t.Data); !c.DryRun && c.effects.cachedEffectsOf(id) == nil {
			w.deleteToken(t)
		}
		return nil
	})
}

func (c *collector) count(data []byte) {
	c.Collected.Blocks++
	c.Bytes += int64(len(data))
}
