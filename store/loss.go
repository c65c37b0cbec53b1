package store

import (
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// listLosses names what is kept but has no block, and marks the revocations that can no longer be proven.
func (s *Store) listLosses(ctx context.Context) ([]string, error) {
	lost, needed := []string{}, map[cid.Cid]bool{}
	var madeGood, absent []cid.Cid
	isAnyNeeded := false
	err := s.scanCIDs(ctx, lostSpace, func(c cid.Cid) error {
		held, err := s.Has(ctx, c)
		if held || err != nil {
			madeGood = append(madeGood, c)
			return err
		}
		isNeeded, err := s.isReachedFrom(ctx, c, needed, rootSpace, loggedSpace)
		absent, isAnyNeeded = append(absent, c), isAnyNeeded || isNeeded
		return err
	})
	if !isAnyNeeded { // while one is, the others may be its parents
		madeGood, absent = append(madeGood, absent...), nil
	}
	err = errors.Join(err, s.scanCIDs(ctx, rootSpace, func(root cid.Cid) error {
		held, err := s.Has(ctx, root)
		if !held {
			absent = append(absent, root)
		}
		return err
	}))
	unproven, proofErr := s.findUnproven(ctx, len(absent) > 0 || s.totals.Load().Unnamed > 0)
	if err := errors.Join(err, proofErr); err != nil {
		return lost, err
	}
	for _, c := range append(absent, unproven...) {
		lost = append(lost, c.String())
	}
	slices.Sort(lost)
	return slices.Compact(lost), s.write(ctx, func(w *writer) error {
		for _, c := range madeGood {
			w.delete(cidKey(lostSpace, c))
			w.boundary()
		}
		err := s.scan(ctx, unprovenSpace, func(key string) error {
			w.delete(key)
			w.boundary()
			return nil
		})
		for _, c := range unproven {
			w.put(cidKey(unprovenSpace, c), nil)
			w.boundary()
		}
		return err
	})
}

// findUnproven returns the own revocations that could not be passed on, unless for each of their keys
// another could. Only when thorough does it read the proofs that no earlier check found wanting.
func (s *Store) findUnproven(ctx context.Context, thorough bool) (unproven []cid.Cid, err error) {
	marked, err := s.Unproven(ctx)
	if err != nil {
		return nil, err
	}
	isProven, isCovered := map[cid.Cid]bool{}, map[chain.SignedKey]bool{}
	var doubted []chain.Revocation
	for _, effect := range s.effects.ownSince(0) {
		proven, known := isProven[effect.By]
		if !known {
			if proven, err = s.Has(ctx, effect.By); proven && (thorough || len(marked) > 0) {
				_, err = s.Proof(ctx, effect.By)
				if _, isLacking := errors.AsType[*chain.Problem](err); isLacking {
					proven, err = false, nil
				}
			}
			if isProven[effect.By] = proven; err != nil {
				return nil, err
			}
		}
		if proven {
			isCovered[effect.Key] = true
		} else {
			doubted = append(doubted, effect)
		}
	}
	listed := cid.NewSet()
	for _, effect := range doubted {
		if !isCovered[effect.Key] && listed.Visit(effect.By) {
			unproven = append(unproven, effect.By)
		}
	}
	return unproven, nil
}

// AcceptLoss makes [Store.Check] stop reporting what it has found lost: the roots without a block are
// removed, and revocations that a backup left pending are forgotten. A revocation that is in force stays
// so, and is reported until it, or another of the same token, is stored again.
func (s *Store) AcceptLoss(ctx context.Context) error {
	ctx, release, err := s.holdUpkeep(ctx, true)
	if err != nil {
		return err
	}
	defer release()
	var roots []cid.Cid
	err = s.scanCIDs(ctx, rootSpace, func(root cid.Cid) error {
		held, err := s.Has(ctx, root)
		if !held {
			roots = append(roots, root)
		}
		return err
	})
	if err != nil {
		return err
	}
	err = s.write(ctx, func(w *writer) error {
		for _, root := range roots {
			if !w.has(cidKey(tokenSpace, root)) {
				w.deleteRoot(root)
			}
		}
		w.totals.Unnamed = 0
		return s.scan(ctx, lostSpace, func(key string) error {
			w.delete(key)
			w.boundary()
			return nil
		})
	})
	return errors.Join(err, s.DropPending(ctx, func(p Pending) bool { return p.Peer == "" }))
}
