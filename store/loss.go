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
	var resolved, absent []cid.Cid
	isAnyNeeded := false
	err := s.scanCIDs(ctx, lostSpace, func(c cid.Cid) error {
		held, err := s.Has(ctx, c)
		if held || err != nil {
			resolved = append(resolved, c)
			return err
		}
		isNeeded, err := s.isReachedFrom(ctx, c, needed, tipSpace, loggedSpace)
		absent, isAnyNeeded = append(absent, c), isAnyNeeded || isNeeded
		return err
	})
	if !isAnyNeeded { // while one is, the others may be its parents
		resolved, absent = append(resolved, absent...), nil
	}
	err = errors.Join(err, s.scanCIDs(ctx, tipSpace, func(tip cid.Cid) error {
		held, err := s.Has(ctx, tip)
		if !held {
			absent = append(absent, tip)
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
		for _, c := range resolved {
			w.delete(cidKey(lostSpace, c))
			w.commitIfFull()
		}
		err := s.scan(ctx, unprovenSpace, func(key string) error {
			w.delete(key)
			w.commitIfFull()
			return nil
		})
		for _, c := range unproven {
			w.put(cidKey(unprovenSpace, c), nil)
			w.commitIfFull()
		}
		return err
	})
}

// findUnproven returns the own revocations that could not be passed on, unless for each of their keys
// another could. It reads the proofs only if thorough is set, or an earlier check found one incomplete.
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

// AcceptLoss makes [Store.Check] stop reporting what it has found lost: the tips without a block are
// removed, and revocations that a backup left pending are forgotten. A revocation that is in force stays
// so, and is reported until it, or another of the same token, is stored again.
func (s *Store) AcceptLoss(ctx context.Context) error {
	ctx, release, err := s.holdUpkeep(ctx, true)
	if err != nil {
		return err
	}
	defer release()
	var tips []cid.Cid
	err = s.scanCIDs(ctx, tipSpace, func(tip cid.Cid) error {
		held, err := s.Has(ctx, tip)
		if !held {
			tips = append(tips, tip)
		}
		return err
	})
	if err != nil {
		return err
	}
	err = s.write(ctx, func(w *writer) error {
		for _, tip := range tips {
			if !w.has(cidKey(tokenSpace, tip)) {
				w.deleteTip(tip)
			}
		}
		w.totals.Unnamed = 0
		return s.scan(ctx, lostSpace, func(key string) error {
			w.delete(key)
			w.commitIfFull()
			return nil
		})
	})
	return errors.Join(err, s.DropPending(ctx, func(p Pending) bool { return p.Peer == "" }))
}
