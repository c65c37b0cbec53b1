package node

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node/internal/intake"
	"github.com/cacaonode/cacaonode/store"
)

// restoreLimits are for reading what another node accepted, under limits that may have been wider than this one's.
// They serve only to learn what a token revokes or how it is revoked, never to accept one.
var restoreLimits = chain.Limits{
	Block: math.MaxInt32, Resource: math.MaxInt32, Ability: math.MaxInt32, RSABits: math.MaxInt32,
	Proofs: math.MaxInt32, Abilities: math.MaxInt32, Caveats: math.MaxInt32, Depth: math.MaxInt32,
	Tokens: math.MaxInt32, ChainBytes: math.MaxInt32,
	DID:     1 << 16, // base58 takes time by the square of the length
	Nesting: 1 << 14, // this bounds recursion
}

// restoreRevocations comes before any chain of a backup is judged or stored, so that none is valid in between. It
// leaves pending what was pending, and what this node cannot check. Each token gets its result later, in its turn.
func (c *call) restoreRevocations(ctx context.Context, backup *bundle.Presentation) error {
	var pending []store.Pending
	for _, effect := range backup.Pending() {
		pending = append(pending, store.Pending{Revocation: effect})
	}
	others, _ := backup.Backup()
	err := inOrder(ctx, slices.Concat(others, backup.Roots()), func(token cid.Cid) ([]store.Pending, error) {
		return c.pendingIfPastLimits(ctx, backup.Unlimited(), token)
	}, func(found [][]store.Pending) error {
		pending = append(pending, slices.Concat(found...)...)
		return nil
	})
	if err != nil {
		return err
	}
	unchecked := intake.Arrival{From: intake.Caller, Unchecked: c.withoutSettled(pending)}
	if _, err := c.intake.Take(ctx, unchecked); err != nil {
		return err
	}
	_, err = c.restoreOthers(ctx, c.ineffective)
	return err
}

// withoutSettled drops the effects of a revocation on a target that it has revoked here already. A sign-in has a
// possible key for each layout of its text, and those that it did not sign would stay pending for ever.
func (c *call) withoutSettled(pending []store.Pending) []store.Pending {
	settled := map[[2]cid.Cid]bool{}
	for _, p := range pending {
		if by, isOwn := c.store.RevocationOf(p.Key); isOwn && by == p.By && p.Target.Defined() {
			settled[[2]cid.Cid{p.By, p.Target}] = true
		}
	}
	return slices.DeleteFunc(pending, func(p store.Pending) bool { return settled[[2]cid.Cid{p.By, p.Target}] })
}

// pendingIfPastLimits returns the effects of a revocation that this node's limits keep from even being decoded.
func (c *call) pendingIfPastLimits(ctx context.Context, source chain.Source, token cid.Cid) ([]store.Pending, error) {
	blocks, err := source.Blocks(ctx, []cid.Cid{token})
	if err != nil || len(blocks) == 0 || !chain.IsRevocation(blocks[0], restoreLimits) {
		return nil, err
	}
	if _, err := chain.Decode(blocks[0], c.rules.Limits); err == nil {
		return nil, nil
	}
	rules := forRevocations(c.rules)
	rules.Limits = restoreLimits
	rules.Limits.RSABits = c.rules.Limits.RSABits // a check's cost grows with the square of this
	rules.Contracts = nil
	rules.Cache = nil // it is shared with verdicts, which go by the node's limits
	loaded, err := chain.Load(ctx, singleBlockSource(blocks[0]), token, rules)
	if err != nil || !mayBeAuthentic(loaded) {
		return nil, err
	}
	return c.pendingEffectsOf(ctx, token)
}

// reportRestored tells the caller what the store holds after a restore, unless that failed.
func (c *call) reportRestored(failure error) {
	if failure != nil || c.options.Restored == nil {
		return
	}
	stats := c.store.Stats()
	c.options.Restored(Counts{
		Tokens: stats.Tokens, Tips: stats.Roots, Revocations: stats.Revocations, Pending: int64(c.store.PendingCount()),
	})
}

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

// pendingEffectsOf keeps a backup's revocation that cannot be checked now, as when its wallet is a contract, its
// key is not pinned or a token is past a limit, from being lost. It returns nothing for one whose issuer is in none of
// its targets' chains, since that never had an effect.
func (c *call) pendingEffectsOf(ctx context.Context, revocation cid.Cid) (pending []store.Pending, err error) {
	var source sources
	for _, input := range c.inputs {
		source = append(source, input.Unlimited())
	}
	source = append(source, c.store)
	_, err = chain.RevocationProof(ctx, source, revocation, restoreLimits)
	if _, hasNoProof := errors.AsType[*chain.Problem](err); hasNoProof {
		return nil, nil
	}
	effects, readErr := chain.PossibleEffects(ctx, source, revocation, restoreLimits)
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
