package node

// A chain that leaves without its revocation is valid wherever it arrives. So a bundle takes along the revocations of
// every token in it. Those bring tokens of their own, from each target up to the revoker, which are treated alike.

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store"
)

// outgoing is the chains that are to be written out, and what is known of their revocations.
type outgoing struct {
	tips []cid.Cid
	// tokens are all that will be written, each once.
	tokens []outgoingToken
	listed *cid.Set
	// claimed has the revocations that a peer or an input names, and that could not be taken.
	claimed         map[chain.SignedKey]cid.Cid
	claimedByTarget map[cid.Cid]cid.Cid
	// unknown says why the node may lack revocations that nobody has named.
	unknown *Problem

	revocations []cid.Cid     // those that go along and are not among the tips
	proofs      []chain.Block // their blocks, and those that their effect rests on
	pending     []Problem
	lost        []Problem
}

// outgoingToken has several keys if its signature was not checked, since only that says which text was signed.
type outgoingToken struct {
	cid  cid.Cid
	keys []chain.SignedKey
}

// newOutgoing comes after the call has read its inputs.
func (c *call) newOutgoing() *outgoing {
	o := &outgoing{listed: cid.NewSet(), claimed: map[chain.SignedKey]cid.Cid{}, claimedByTarget: map[cid.Cid]cid.Cid{}}
	for _, revocation := range c.ineffective {
		o.addClaims(c.findings[revocation].Unchecked)
	}
	for _, input := range c.inputs {
		o.addClaims(input.Pending())
	}
	return o
}

func (o *outgoing) addClaims(effects []chain.Revocation) {
	for _, effect := range effects {
		o.claimed[effect.Key] = effect.By
		o.claimedByTarget[effect.Target] = effect.By
	}
}

// addChain notes a chain, of which blocks will be written.
func (o *outgoing) addChain(tip cid.Cid, r resolved, blocks []chain.Block, limits chain.Limits) {
	o.tips = append(o.tips, tip)
	for _, t := range r.Authentic() {
		if o.listed.Visit(t.CID) {
			o.tokens = append(o.tokens, outgoingToken{t.CID, []chain.SignedKey{t.SignedKey()}})
		}
	}
	// A token that lacks a pinned key or an endpoint here may be authentic where it goes.
	o.addUnchecked(blocks, limits)
	maps.Copy(o.claimed, r.claimed)
	if len(r.problems) > 0 {
		o.unknown = &r.problems[0]
	}
}

func (o *outgoing) addUnchecked(blocks []chain.Block, limits chain.Limits) {
	for _, block := range blocks {
		if !o.listed.Visit(block.CID) {
			continue
		}
		if t, err := chain.Decode(block, limits); err == nil {
			o.tokens = append(o.tokens, outgoingToken{t.CID, t.PossibleKeys()})
		}
	}
}

// leftOut returns a problem for each revocation that should go along, and cannot.
func (o *outgoing) leftOut() []Problem { return slices.Concat(o.pending, o.lost) }

// warning says how the bundle may mislead whoever gets it, or is empty.
func (o *outgoing) warning() string {
	if leftOut := o.leftOut(); len(leftOut) > 0 {
		return leftOut[0].Message + ", so the chain may be valid wherever it goes"
	}
	if o.unknown != nil && len(o.revocations) == 0 {
		return "a revocation may be missing: " + o.unknown.Message
	}
	return ""
}

// gatherRevocations finds the revocations of o's tokens. The same tokens and revocations give the same order.
func (c *call) gatherRevocations(ctx context.Context, o *outgoing) error {
	isProven := map[cid.Cid]bool{}
	for _, tip := range o.tips {
		isProven[tip] = true
	}
	for done := 0; done < len(o.tokens); {
		round := o.tokens[done:]
		done = len(o.tokens)
		// What is pending is read first, since it stops being so only once it is in force.
		pending := make([]cid.Cid, len(round))
		for i, t := range round {
			pending[i] = c.pendingAgainstOutgoing(t, o)
		}
		inForce, err := c.revocationsOf(ctx, round)
		if err != nil {
			return err
		}
		for i, t := range round {
			for _, by := range inForce[t.cid] {
				if _, isTried := isProven[by]; isTried {
					continue
				}
				proof, err := c.proofOf(ctx, by)
				if err != nil {
					return err
				}
				isProven[by] = proof != nil
				if proof != nil {
					o.revocations = append(o.revocations, by)
					o.proofs = append(o.proofs, proof...)
					o.addUnchecked(proof, restoreLimits)
				}
			}
			switch all := inForce[t.cid]; {
			case slices.ContainsFunc(all, func(by cid.Cid) bool { return isProven[by] }): // one is enough to end it
			case len(all) > 0:
				o.lost = append(o.lost, Problem{Code: chain.MissingProof, CID: all[0].String(), Message: fmt.Sprintf(
					"%s is revoked by %s, but this node has lost that revocation or a token that it rests on", t.cid, all[0])})
			case pending[i].Defined() && !isProven[pending[i]]:
				o.pending = append(o.pending, Problem{Code: chain.RevocationsUnknown, CID: t.cid.String(), Message: fmt.Sprintf(
					"%s is said to be revoked by %s, which this node could not get or check yet", t.cid, pending[i])})
			}
		}
	}
	return nil
}

func (c *call) pendingAgainstOutgoing(t outgoingToken, o *outgoing) cid.Cid {
	for _, key := range t.keys {
		if by := c.pendingAgainst(key, t.cid); by.Defined() {
			return by
		}
		if by := o.claimed[key]; by.Defined() {
			return by
		}
	}
	return o.claimedByTarget[t.cid]
}

// revocationsOf lists, by token, all the revocations in force, in the order of their CIDs. Any one would do here,
// but the receiver may be able to check only another.
func (c *call) revocationsOf(ctx context.Context, tokens []outgoingToken) (map[cid.Cid][]cid.Cid, error) {
	found := map[cid.Cid][]cid.Cid{}
	revoked := map[chain.SignedKey][]cid.Cid{} // several tokens share a key if they hold the same signed text
	for _, t := range tokens {
		for _, key := range t.keys {
			by, err := c.RevokedBy(ctx, key)
			if err != nil {
				return nil, err
			}
			if by.Defined() {
				found[t.cid] = append(found[t.cid], by)
				revoked[key] = append(revoked[key], t.cid)
			}
		}
	}
	if len(revoked) == 0 { // the usual case, which needs no pass over all the store's revocations
		return nil, nil
	}
	note := func(effects []chain.Revocation) {
		for _, effect := range effects {
			for _, token := range revoked[effect.Key] {
				found[token] = append(found[token], effect.By)
			}
		}
	}
	note(c.store.EffectsSince(0))
	for _, finding := range c.findings {
		note(finding.InForce)
	}
	for token, all := range found {
		slices.SortFunc(all, func(a, b cid.Cid) int { return strings.Compare(a.KeyString(), b.KeyString()) })
		found[token] = slices.Compact(all)
	}
	return found, nil
}

// proofOf returns a revocation's block and those that its effect rests on, or nil if some are lost.
func (c *call) proofOf(ctx context.Context, revocation cid.Cid) ([]chain.Block, error) {
	proof, err := c.store.Proof(ctx, revocation)
	if err == nil {
		return proof, nil
	}
	_, isLacking := errors.AsType[*Problem](err)
	if !isLacking && !errors.Is(err, store.ErrNotFound) && !errors.Is(err, store.ErrDamaged) {
		return nil, err
	}
	// It came in an input, which may also hold forgeries, so only what proves authentic is taken.
	rules := forRevocations(c.rules)
	loaded, err := c.loadWithRules(ctx, revocation, rules)
	if errors.Is(err, store.ErrDamaged) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	tokens, _ := loaded.Holdings(rules)
	var blocks []chain.Block
	for _, t := range slices.Backward(tokens) {
		blocks = append(blocks, chain.Block{CID: t.CID, Data: t.Data})
	}
	return blocks, nil
}
