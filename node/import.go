package node

import (
	"context"
	"io"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/store"
)

// Imported is the result for one root. Stored does not mean valid.
type Imported struct {
	*Verdict
	Stored bool `json:"stored"`
	// Skipped, on an input's last result, counts its blocks that no root reaches.
	Skipped int `json:"skipped,omitempty"`
}

// admission is a root that has been judged and not yet written.
type admission struct {
	Imported
	entry store.Entry
}

// Import verifies each root of an input and stores those that rule 19 admits, with their parents.
// A result is handed to take only once it is safe on disk. A damaged input stores nothing.
//
// A backup is restored as it was: a token in it needs only to be authentic. Its tokens that are not
// roots get a result only if they are refused.
func (n *Node) Import(ctx context.Context, input io.Reader, options Options, take func(Batch[Imported]) error) error {
	if network := n.network.Load(); network != nil {
		defer network.Busy()()
	}
	return n.begin(ctx, input, options, func(c *call, p *bundle.Presentation) error {
		others, isBackup := p.Backup()
		total, done := len(p.Roots()), 0
		err := inOrder(ctx, others, func(tip cid.Cid) (admission, error) {
			a, err := c.admit(ctx, tip, true)
			a.entry.Root, a.entry.Cached = cid.Undef, len(a.entry.Revocations) == 0
			return a, err
		}, func(group []admission) error {
			results, err := c.commit(ctx, group)
			if results = slices.DeleteFunc(results, func(r Imported) bool { return r.Stored }); err != nil || len(results) == 0 {
				return err
			}
			return take(Batch[Imported]{results, total})
		})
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

// admit judges a root, and gathers what would be stored of it.
func (c *call) admit(ctx context.Context, tip cid.Cid, restoring bool) (a admission, err error) {
	var loaded *chain.Chain
	loaded, a.Verdict, err = c.judge(ctx, tip, func(loaded *chain.Chain) (verdict *Verdict, err error) {
		verdict, a.Stored, err = loaded.Admit(ctx, c.rules)
		return verdict, err
	})
	if err != nil || !a.Stored && !restoring {
		return a, err
	}
	tokens, revocations := loaded.Holdings(c.rules)
	if a.Stored = len(tokens) > 0; !a.Stored {
		return a, nil
	}
	a.entry = store.Entry{Root: tip, Tokens: tokens, Revocations: revocations}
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

// commit writes a group of roots together, since each write to disk has a fixed cost.
func (c *call) commit(ctx context.Context, group []admission) ([]Imported, error) {
	results, entries := make([]Imported, len(group)), make([]store.Entry, 0, len(group))
	for i, a := range group {
		if results[i] = a.Imported; a.Stored {
			entries = append(entries, a.entry)
		}
	}
	if len(entries) == 0 {
		return results, nil
	}
	added, err := c.put(ctx, true, entries...)
	if err != nil {
		return nil, err
	}
	c.offer(ctx, added.Revocations)
	return results, nil
}
