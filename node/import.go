package node

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node/internal/caller"
	"github.com/cacaonode/cacaonode/node/internal/intake"
	"github.com/cacaonode/cacaonode/store"
)

// Imported is the result for one tip. Stored does not mean valid.
type Imported struct {
	*Verdict
	Stored bool `json:"stored"`
	// Skipped, on an input's last result, counts its blocks that no tip reaches.
	Skipped int `json:"skipped,omitempty"`
	// Handover is set on a revocation that was handed to peers, for want of a daemon to tell them.
	Handover *Handover `json:"handover,omitempty"`
}

// admission is a tip that has been judged and not yet written.
type admission struct {
	Imported
	entry        store.Entry
	foundParents []cid.Cid                 // the parents that were found for a delegation, which nothing links to
	proven       map[string][]*chain.Token // by subject
	pending      []store.Pending
	doubt        doubt
	unconfirmed  *chain.Chain // if its verdict waits for an inquiry
}

// Import verifies each tip of an input and stores those that rule 19 admits, with their parents.
// A result is handed to take only once it is safe on disk. A damaged input stores nothing.
//
// A backup is restored as it was: a token in it needs only to be authentic. Its tokens that are not
// tips get a result only if they are refused.
func (n *Node) Import(ctx context.Context, input io.Reader, options Options, take func(Batch[Imported]) error) error {
	if network := n.network.Load(); network != nil {
		defer network.Busy()()
	}
	return n.withInput(ctx, input, options, func(c *call, p *bundle.Presentation) (err error) {
		others, isBackup := p.Backup()
		total, done := len(p.Roots()), 0
		defer c.proveStored(ctx)
		defer func() {
			if errors.Is(err, store.ErrDiskFull) {
				err = c.storeRevocationsAfter(ctx, err)
			}
		}()
		c.loadsLeniently = true // any tip may turn out to be a revocation
		if isBackup {
			if err := caller.Of(ctx).MayRestore(); err != nil {
				return err
			}
			c.rules = forAcceptedEarlier(c.rules)
			defer func() { c.reportRestored(err) }()
			if err := c.restoreRevocations(ctx, p); err != nil {
				return err
			}
		}
		refused, err := c.restoreOthers(ctx, others)
		if err == nil && len(refused) > 0 {
			err = take(Batch[Imported]{refused, total})
		}
		if err != nil {
			return err
		}
		return inOrder(ctx, p.Roots(), func(tip cid.Cid) (admission, error) { return c.admit(ctx, tip, isBackup) }, func(group []admission) error {
			results, err := c.commit(ctx, group)
			if err != nil {
				return err
			}
			if done += len(results); done == total {
				results[len(results)-1].Skipped = p.Unused()
			}
			return take(Batch[Imported]{results, total})
		})
	})
}

// admit judges a tip, and gathers what would be stored of it.
func (c *call) admit(ctx context.Context, tip cid.Cid, restoring bool) (a admission, err error) {
	r, err := c.resolve(ctx, tip, func(loaded *chain.Chain) (lacks bool, err error) {
		a.Verdict, a.Stored, err = c.judgeForStoring(ctx, loaded)
		return err == nil && c.needsMoreBlocks(a.Verdict), err
	})
	if err != nil {
		return a, err
	}
	isRevocation := len(a.Tokens) > 0 && len(a.Tokens[0].Revokes) > 0
	if a.doubt = r.doubt; isRevocation { // whether its target is revoked already does not matter
		a.doubt.problems = nil
	} else if r.awaitsPeers && a.Status == Valid {
		a.unconfirmed = r.Chain
	}
	if !a.Stored && !restoring {
		return a, nil
	}
	tokens, revocations := r.Holdings(forRevocations(c.rules))
	if restoring && !isRevocation && !hasCode(a.Verdict, chain.TooLarge) {
		if all := c.tokensWithUnpinned(r.Chain, tip); all != nil {
			tokens = all
		}
	}
	// Once it was stored, the next caller would find the token valid. A restore keeps such a revocation as pending.
	if !restoring && !isRevocation && slices.ContainsFunc(tokens, c.hasUncheckedRevocation) {
		c.refuseForUnchecked(&a, tokens)
		return a, nil
	}
	if a.Stored = len(tokens) > 0; !a.Stored {
		if isRevocation && restoring && mayBeAuthentic(r.Chain) {
			a.pending, err = c.pendingEffectsOf(ctx, tip)
		}
		return a, err
	}
	a.entry = store.Entry{Root: tip, Tokens: tokens, Revocations: revocations}
	if a.proven, err = r.Proven(ctx, c.rules); err != nil {
		return a, err
	}
	if _, isDelegation := tokens[len(tokens)-1].Delegation(); isDelegation && !restoring {
		for _, parent := range tokens[:len(tokens)-1] {
			a.foundParents = append(a.foundParents, parent.CID)
		}
	}
	for _, t := range tokens {
		for _, p := range c.inputs {
			p.MarkUsed(t.CID)
		}
		if t.Payload.Defined() {
			found, err := c.payload(ctx, t.Payload)
			if err != nil {
				return a, err
			}
			a.entry.Payloads = append(a.entry.Payloads, found...)
		}
	}
	return a, nil
}

// judgeForStoring is [chain.Chain.Admit], but lets a revocation in whatever the caller asks of sign-ins.
func (c *call) judgeForStoring(ctx context.Context, loaded *chain.Chain) (*Verdict, bool, error) {
	verdict, storable, err := loaded.Admit(ctx, c.rules)
	if err != nil || storable || len(verdict.Tokens) == 0 || len(verdict.Tokens[0].Revokes) == 0 {
		return verdict, storable, err
	}
	if _, storable, err = loaded.Admit(ctx, forRevocations(c.rules)); err != nil {
		return nil, false, err
	}
	if tip := verdict.Tokens[0]; len(tip.Grants)+tip.GrantsOmitted == len(tip.Revokes) { // it grants nothing else
		rules := c.rules
		rules.Lenient = true
		verdict, err = loaded.Verify(ctx, rules)
	}
	return verdict, storable, err
}

// commit writes a group of tips together, since each write to disk has a fixed cost.
func (c *call) commit(ctx context.Context, group []admission) ([]Imported, error) {
	if err := c.askPeersAbout(ctx, group); err != nil {
		return nil, err
	}
	results, entries := make([]Imported, len(group)), make([]store.Entry, 0, len(group))
	var revocations []cid.Cid
	var pending []store.Pending
	for i, a := range group {
		a.doubt.markDoubt(a.Verdict)
		if results[i], pending = a.Imported, append(pending, a.pending...); a.Stored {
			entries = append(entries, a.entry)
		}
		for _, parent := range a.foundParents {
			entries = append(entries, store.Entry{Root: parent})
		}
		for subject, tokens := range a.proven {
			entries = append(entries, provenEntry(subject, tokens))
		}
		for _, effect := range a.entry.Revocations {
			revocations = append(revocations, effect.By)
		}
	}
	ending, err := c.revocationsEnding(ctx, entries)
	if err != nil {
		return nil, err
	}
	entries = slices.Concat(ending, entries)
	for i := range entries {
		pending = append(pending, c.narrowToProof(ctx, &entries[i])...)
	}
	arrivals := append(fromCaller(entries), intake.Arrival{From: intake.Caller, Unchecked: pending})
	taken, err := c.intake.Take(ctx, arrivals...)
	if err != nil {
		return nil, err
	}
	c.newLines.note(entries, taken.Added.Tokens)
	handover := c.handOver(ctx, slices.Compact(revocations))
	for i, a := range group {
		if len(a.entry.Revocations) > 0 {
			results[i].Handover = handover
		}
	}
	return results, nil
}

func fromCaller(entries []store.Entry) []intake.Arrival {
	arrivals := make([]intake.Arrival, len(entries), len(entries)+1)
	for i, entry := range entries {
		arrivals[i] = intake.Arrival{From: intake.Caller, Entry: entry}
	}
	return arrivals
}

// askPeersAbout asks about a whole group at once, or a large import would pay a round trip for each tip.
func (c *call) askPeersAbout(ctx context.Context, group []admission) error {
	var keys []chain.SignedKey
	for _, a := range group {
		if a.unconfirmed != nil {
			keys = append(keys, a.unconfirmed.SignedKeys()...)
		}
	}
	if keys == nil {
		return nil
	}
	waiting, cancel := c.withTimeout(ctx)
	defer cancel()
	session, err := c.newSession(waiting)
	if err != nil {
		return err
	}
	if session != nil {
		defer session.Close()
	}
	q := c.askPeers(ctx, session, keys)
	err = cmp.Or(checkNotCutShort(ctx), c.sync(ctx))
	for i := 0; i < len(group) && err == nil; i++ {
		if a := &group[i]; a.unconfirmed != nil {
			a.doubt = c.doubtOf(a.unconfirmed, q)
			a.Verdict, err = a.unconfirmed.Verify(ctx, c.rules)
		}
	}
	return err
}
