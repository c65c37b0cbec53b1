package node

import (
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store"
)

// restoreOthers stores a backup's tokens that no tip reaches, and returns the results of those that it could not.
func (c *call) restoreOthers(ctx context.Context, others []cid.Cid) ([]Imported, error) {
	var failed []admission
	err := inOrder(ctx, others, func(tip cid.Cid) (admission, error) {
		a, err := c.admit(ctx, tip, true)
		a.entry.Root, a.entry.Cached, a.unconfirmed = cid.Undef, len(a.entry.Revocations) == 0, nil
		return a, err
	}, func(group []admission) error {
		_, err := c.commit(ctx, group)
		failed = append(failed, slices.DeleteFunc(group, func(a admission) bool { return a.Stored })...)
		return err
	})
	var refused []Imported
	for _, a := range failed {
		id, _ := cid.Parse(a.CID)                                       // undefined, and so not held, if it never became a block
		if held, _ := c.store.Has(ctx, id); !held || a.pending != nil { // one that was refused as a tip may be stored as a parent
			refused = append(refused, a.Imported)
		}
	}
	return refused, err
}

// pendingEffectsOf keeps a backup's revocation that cannot be checked now, as when its wallet is a contract or its
// key is not pinned, from being simply lost. It returns nothing for one whose issuer is in none of its
// targets' chains, since that never had an effect.
func (c *call) pendingEffectsOf(ctx context.Context, revocation cid.Cid) (pending []store.Pending, err error) {
	_, err = chain.RevocationProof(ctx, c.local, revocation, c.rules.Limits)
	if _, hasNoProof := errors.AsType[*chain.Problem](err); hasNoProof {
		return nil, nil
	}
	effects, readErr := chain.PossibleEffects(ctx, c.local, revocation, c.rules.Limits)
	for _, effect := range effects {
		pending = append(pending, store.Pending{Revocation: effect})
	}
	return pending, errors.Join(err, readErr)
}

// mayBeAuthentic is false of a revocation that is plainly forged, which anyone could put in a file that looks
// like a backup.
func mayBeAuthentic(revocation *chain.Chain) bool {
	return !slices.ContainsFunc(revocation.Details(), func(d chain.Detail) bool {
		return d.Problem != nil && d.Problem.Code == chain.BadSignature && d.SignatureType != "eip1271" && !needsPinnedKey(d)
	})
}

// tokensWithUnpinned returns what a backup's chain keeps, each token after its links, if some of it awaits a key,
// and otherwise nil. Storing such a token vouches for nothing, since each load checks it against the keys anew.
func (c *call) tokensWithUnpinned(loaded *chain.Chain, tip cid.Cid) (tokens []*chain.Token) {
	details := loaded.Details()
	if !slices.ContainsFunc(details, needsPinnedKey) {
		return nil
	}
	unpinned, unlisted := map[string]bool{}, map[cid.Cid]*chain.Token{}
	for _, d := range details {
		unpinned[d.CID] = needsPinnedKey(d)
	}
	held, _ := loaded.Holdings(c.rules)
	for _, t := range slices.Concat(held, loaded.Authentic()) {
		unlisted[t.CID] = t
	}
	for _, block := range loaded.Blocks() {
		if unpinned[block.CID.String()] {
			unlisted[block.CID], _ = chain.Decode(block, c.rules.Limits) // it has decoded before
		}
	}
	var list func(cid.Cid)
	list = func(id cid.Cid) {
		if t := unlisted[id]; t != nil {
			delete(unlisted, id)
			for _, link := range t.Links() {
				list(link)
			}
			tokens = append(tokens, t)
		}
	}
	list(tip)
	return tokens
}
