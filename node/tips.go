package node

// The revocations among an input's tips are examined before any tip is judged, so that they count whatever
// their order (rule 15).

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node/internal/intake"
	"github.com/cacaonode/cacaonode/store"
)

// examinedTip is a tip and, if it is a revocation, what it does.
type examinedTip struct {
	tip     cid.Cid
	finding *chain.Finding
}

// noteRevocationsIn lets an input's revocations count in all the call's verdicts.
func (c *call) noteRevocationsIn(ctx context.Context, p *bundle.Presentation) error {
	others, _ := p.Backup()
	tips := p.Roots()
	if len(others) > 0 {
		tips = slices.Concat(others, tips)
	}
	if len(tips) < 2 && len(p.Pending()) == 0 {
		return nil
	}
	if c.findings == nil {
		c.findings = map[cid.Cid]*chain.Finding{}
		c.rules.InputRevocations = &chain.InputRevocations{}
	}
	c.rules.InputRevocations.Add(&chain.Finding{Unchecked: p.Pending()})
	examine := func(tip cid.Cid) (examinedTip, error) {
		finding, err := c.examine(ctx, p, tip)
		return examinedTip{tip, finding}, err
	}
	return inOrder(ctx, tips, examine, func(group []examinedTip) error {
		for _, each := range group {
			if each.finding == nil {
				continue
			}
			c.findings[each.tip] = each.finding
			c.rules.InputRevocations.Add(each.finding)
			c.noteRevocations(each.finding.InForce)
			if len(each.finding.InForce) == 0 {
				c.ineffective = append(c.ineffective, each.tip)
			}
		}
		return nil
	})
}

// examine tries the inputs alone before the store, which may hold so much of what a target names that the
// revoker cannot be found within the limits.
func (c *call) examine(ctx context.Context, p *bundle.Presentation, tip cid.Cid) (*chain.Finding, error) {
	block, err := p.WholeBlock(tip)
	if err != nil {
		return nil, err
	}
	if c.rules.Contracts != nil {
		var cancel context.CancelFunc
		ctx, cancel = c.withTimeout(ctx)
		defer cancel()
	}
	inputs := &watchedSource{source: c.local[:len(c.local)-1]}
	finding, err := chain.Examine(ctx, inputs, block, c.rules)
	if err != nil || finding == nil || len(finding.Unchecked) == 0 || !inputs.lackedSome {
		return finding, err
	}
	return chain.Examine(ctx, c.local, block, c.rules)
}

// watchedSource notes whether it was asked for a block that it lacks.
type watchedSource struct {
	source     chain.Source
	lackedSome bool
}

func (s *watchedSource) Blocks(ctx context.Context, want []cid.Cid) ([]chain.Block, error) {
	found, err := s.source.Blocks(ctx, want)
	s.lackedSome = s.lackedSome || len(found) < len(want)
	return found, err
}

// hasUncheckedRevocation is true of a token that is not known to be revoked, though an input says so.
func (c *call) hasUncheckedRevocation(t *chain.Token) bool {
	return c.rules.InputRevocations.UncheckedAgainst(t).Defined() && !c.holdsRevocationOf(t.SignedKey())
}

// refuseForUnchecked gives the reason for not storing a tip whose verdict does not rest on the token that is named.
func (c *call) refuseForUnchecked(a *admission, tokens []*chain.Token) {
	named := tokens[slices.IndexFunc(tokens, c.hasUncheckedRevocation)]
	a.Stored = false
	a.unconfirmed = nil
	if a.Status == Valid {
		a.Status = Incomplete
	}
	a.Problems = append(a.Problems, Problem{
		Code: chain.RevocationsUnknown, CID: named.CID.String(),
		Message: "it would be stored with the tip, but the input has a revocation of it that cannot be checked",
	})
}

// narrowToProof is for a revocation whose target's chain has a token with an unchecked revocation. The first
// revocation must be stored, and the token must not become valid by that. So the token is left out or, if the
// proof needs it, its own revocation is returned to be kept as pending.
func (c *call) narrowToProof(ctx context.Context, entry *store.Entry) (pending []store.Pending) {
	isExposed := func(t *chain.Token) bool {
		// What is pending on a peer's word is forgotten with that peer.
		lasts := func(p store.Pending) bool { return p.Peer == "" }
		return c.hasUncheckedRevocation(t) && !slices.ContainsFunc(c.store.PendingAbout(t.SignedKey(), t.CID), lasts)
	}
	if len(entry.Revocations) == 0 || !slices.ContainsFunc(entry.Tokens, isExposed) {
		return nil
	}
	entry.Tokens = intake.ProofIn(ctx, *entry)
	for _, t := range entry.Tokens {
		if isExposed(t) {
			by := c.rules.InputRevocations.UncheckedAgainst(t)
			pending = append(pending, store.Pending{Revocation: chain.Revocation{By: by, Target: t.CID, Key: t.SignedKey()}})
		}
	}
	return pending
}

// revocationsEnding returns the inputs' revocations of tokens that are about to be stored. Each has its own turn
// as a tip, but that may come later, or never. Meanwhile the store would hold the token as valid.
func (c *call) revocationsEnding(ctx context.Context, entries []store.Entry) (ending []store.Entry, _ error) {
	if len(c.findings) == 0 {
		return nil, nil
	}
	listed := cid.NewSet()
	for _, entry := range entries {
		for _, effect := range entry.Revocations {
			listed.Add(effect.By)
		}
	}
	for _, entry := range entries {
		for _, t := range entry.Tokens {
			by := c.revokedInCall(t.SignedKey())
			if _, isOwn := c.store.RevocationOf(t.SignedKey()); isOwn || c.findings[by] == nil || !listed.Visit(by) {
				continue
			}
			revocation, err := c.revocationEntry(ctx, by)
			if err != nil {
				return nil, err
			}
			if len(revocation.Revocations) == 0 {
				return nil, fmt.Errorf("the revocation %s could not be checked again, so its target was not stored; try again", by)
			}
			ending = append(ending, revocation)
		}
	}
	return ending, nil
}

// revocationEntry returns what is stored of a revocation that was found in force. That has no effects if it cannot be
// checked again, as when an endpoint has answered only once.
func (c *call) revocationEntry(ctx context.Context, revocation cid.Cid) (store.Entry, error) {
	rules := forRevocations(c.rules)
	loaded, err := c.loadWithRules(ctx, revocation, rules)
	if err != nil {
		return store.Entry{}, err
	}
	tokens, effects := loaded.Holdings(rules)
	return store.Entry{Tokens: tokens, Revocations: effects}, nil
}

// soleTip returns the one chain of an input that [call.read] has added. Revocations beside it are heeded,
// and are not counted. ok is false if there are several chains, or the input is a backup.
func (c *call) soleTip(p *bundle.Presentation) (tip cid.Cid, ok bool) {
	tips := slices.DeleteFunc(slices.Clone(p.Roots()), func(tip cid.Cid) bool { return c.findings[tip] != nil })
	if _, isBackup := p.Backup(); isBackup || len(tips) != 1 {
		return cid.Undef, false
	}
	return tips[0], true
}

// ErrNotOneTip is for an input that must be one chain, and is not. It also matches [ErrBadRequest].
var ErrNotOneTip = badRequest("the input must have exactly one tip besides any revocations, and be no backup")

// readOneTip refuses several chains, since a caller could put a good one beside the one that is looked at.
func (c *call) readOneTip(ctx context.Context, input io.Reader) (cid.Cid, error) {
	p, err := bundle.Read(input, c.rules)
	if err != nil {
		return cid.Undef, err
	}
	c.addInput(p)
	// Strangers send these inputs, and each revocation costs as much to check as a chain.
	const mostRevocations = 16
	if _, isBackup := p.Backup(); isBackup || len(p.Roots()) > 1+mostRevocations {
		return cid.Undef, ErrNotOneTip
	}
	if err := c.noteRevocationsIn(ctx, p); err != nil {
		return cid.Undef, err
	}
	tip, ok := c.soleTip(p)
	if !ok {
		return cid.Undef, ErrNotOneTip
	}
	return tip, ctx.Err()
}
