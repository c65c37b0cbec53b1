package node

// An import stops at the first write that does not fit. The disk keeps room for revocations, so those in the rest of
// the input are still tried.

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/node/internal/intake"
	"github.com/cacaonode/cacaonode/store"
)

// storeRevocationsAfter returns the error that stopped an import, with what became of the input's revocations.
// It writes them one by one, so that a large one keeps no other out.
func (c *call) storeRevocationsAfter(ctx context.Context, diskFull error) error {
	unstored, err := c.unstoredRevocations(ctx)
	if err != nil || len(unstored) == 0 {
		return errors.Join(diskFull, err)
	}
	left := 0
	for _, revocation := range unstored {
		entry, err := c.revocationEntry(ctx, revocation)
		if err != nil {
			return errors.Join(diskFull, err)
		}
		unchecked := intake.Arrival{From: intake.Caller, Unchecked: c.narrowToProof(ctx, &entry)}
		taken, err := c.intake.Take(ctx, intake.Arrival{From: intake.Caller, Entry: entry}, unchecked)
		if err != nil && !errors.Is(err, store.ErrDiskFull) {
			return errors.Join(diskFull, err)
		}
		if err != nil || taken.Fates[0] != intake.InForce {
			left++
		}
	}
	if left > 0 {
		return fmt.Errorf("%w; %d of the input's revocations are not stored either", diskFull, left)
	}
	return fmt.Errorf("%w; the input's revocations that hold are stored all the same", diskFull)
}

// unstoredRevocations lists the inputs' revocations that hold and would add an effect to the store. Those of stored
// tokens come first, since the room may not last for all.
func (c *call) unstoredRevocations(ctx context.Context) ([]cid.Cid, error) {
	isStored := func(effect chain.Revocation) bool {
		_, isOwn := c.store.RevocationOf(effect.Key)
		return isOwn
	}
	var ofStored, ofOthers []cid.Cid
	for revocation, finding := range c.findings {
		effects := slices.DeleteFunc(slices.Clone(finding.InForce), isStored)
		endsStored := false
		for _, effect := range effects {
			isHeld, err := c.store.Has(ctx, effect.Target)
			if err != nil {
				return nil, err
			}
			endsStored = endsStored || isHeld
		}
		if endsStored {
			ofStored = append(ofStored, revocation)
		} else if len(effects) > 0 {
			ofOthers = append(ofOthers, revocation)
		}
	}
	return slices.Concat(ofStored, ofOthers), nil
}
