package intake

// Keys are free, so a stranger can make any number of tokens and revoke them all. The node takes a stranger's
// revocation only if it is the first to end a token that the node had before. Whatever else it names gives no
// right to send another, or each revocation could bring in more to revoke until the disk was full.

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store"
)

// MayStrangerRevoke says whether a stranger's revocation of some tokens is worth checking. It is if one of them
// is imported here, or if all are held and none is a revocation.
func (in *Intake) MayStrangerRevoke(ctx context.Context, targets []cid.Cid) (bool, error) {
	revocable, err := revocableOf(ctx, in.Store, targets)
	return len(revocable) > 0, err
}

// revocableOf returns the targets for whose sake a stranger's revocation of them all may be taken.
func revocableOf(ctx context.Context, s *store.Store, targets []cid.Cid) (imported []cid.Cid, _ error) {
	holdsAll := true
	for _, target := range targets {
		t, err := s.Token(ctx, target)
		if errors.Is(err, store.ErrNotFound) {
			holdsAll = false
			continue
		} else if err != nil {
			return nil, err
		}
		isImported, err := s.IsImported(ctx, target)
		if err != nil {
			return nil, err
		}
		if isImported {
			imported = append(imported, target)
		}
		holdsAll = holdsAll && len(t.Revokes) == 0
	}
	if holdsAll {
		return targets, nil
	}
	return imported, nil
}

func (b *batch) isFirstOfHeldToken(ctx context.Context, a Arrival) (bool, error) {
	var news []chain.Revocation
	for _, effect := range a.Entry.Revocations {
		if by, _ := b.store.RevocationOf(effect.Key); !by.Defined() && !b.revoked[effect.Key] {
			news = append(news, effect)
		}
	}
	if len(news) == 0 {
		return false, nil
	}
	if slices.ContainsFunc(news, func(r chain.Revocation) bool { return slices.Contains(a.InUse, r.Key) }) {
		return true, nil
	}
	revocable, err := revocableOf(ctx, b.store, lastOf(a.Entry).Revokes)
	return slices.ContainsFunc(news, func(r chain.Revocation) bool { return slices.Contains(revocable, r.Target) }), err
}

// ProofIn returns the tokens of an entry that its revocations rest on, in the entry's order. A target may name
// much else, which the store would keep for as long as the revocation.
func ProofIn(ctx context.Context, entry store.Entry) []*chain.Token {
	const most = math.MaxInt32 // these tokens have passed the node's limits already
	limits := chain.Limits{
		Block: most, DID: most, Resource: most, Ability: most, RSABits: most, Nesting: most,
		Proofs: most, Abilities: most, Caveats: most,
	}
	blocks := blockMap{}
	for _, t := range entry.Tokens {
		blocks[t.CID] = chain.Block{CID: t.CID, Data: t.Data}
	}
	needed := cid.NewSet()
	searched := cid.NewSet()
	for _, effect := range entry.Revocations {
		if !searched.Visit(effect.By) {
			continue
		}
		proof, err := chain.RevocationProof(ctx, blocks, effect.By, limits)
		if err != nil { // keeping too much is better than a revocation that cannot be passed on
			return entry.Tokens
		}
		for _, block := range proof {
			needed.Add(block.CID)
		}
	}
	return slices.DeleteFunc(slices.Clone(entry.Tokens), func(t *chain.Token) bool { return !needed.Has(t.CID) })
}

type blockMap map[cid.Cid]chain.Block

func (m blockMap) Blocks(_ context.Context, want []cid.Cid) (found []chain.Block, _ error) {
	for _, id := range want {
		if block, isHeld := m[id]; isHeld {
			found = append(found, block)
		}
	}
	return found, nil
}
