package node

// The store lists the UCAN 1.0 delegations that a subject's root leads to apart from all others, so that no
// stranger's can crowd them out of a search. An import lists those that came with their line. A delegation may
// also be stored before its parents, so the import ends by going down from the new ones.

import (
	"context"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store"
)

// delegate is a principal that a subject's root leads to.
type delegate struct{ subject, principal string }

// provenToken is a delegation that a subject's root leads to.
type provenToken struct {
	subject string
	id      cid.Cid
}

// newLines is what an import has added to the subjects' lines.
type newLines struct {
	tokens    map[provenToken]bool
	delegates map[delegate]bool
	queue     []delegate // those whose stored delegations are yet to be looked at
}

func (l *newLines) add(subject string, t *chain.Token) {
	if l.tokens == nil {
		l.tokens = map[provenToken]bool{}
		l.delegates = map[delegate]bool{}
	}
	l.tokens[provenToken{subject, t.CID}] = true
	d, _ := t.Delegation()
	if next := (delegate{subject, d.Audience}); !l.delegates[next] {
		l.delegates[next] = true
		l.queue = append(l.queue, next)
	}
}

// note takes the proven delegations that a write has stored for the first time.
func (l *newLines) note(entries []store.Entry, added []cid.Cid) {
	isAdded := map[cid.Cid]bool{}
	for _, id := range added {
		isAdded[id] = true
	}
	for _, entry := range entries {
		for _, t := range entry.Tokens {
			if entry.Subject != "" && isAdded[t.CID] {
				l.add(entry.Subject, t)
			}
		}
	}
}

// provenEntry lists tokens that are stored already. It is Cached, so it gives them no longer a life than they have.
func provenEntry(subject string, tokens []*chain.Token) store.Entry {
	return store.Entry{Tokens: tokens, Subject: subject, Cached: true}
}

// proveStored lists the stored delegations that the import has given a line, up to limits.tokens of them. A search
// can find them without that, so a failure is only logged.
func (c *call) proveStored(ctx context.Context) {
	entries, err := c.findNewlyProven(ctx)
	if err == nil {
		_, err = c.intake.Take(ctx, fromCaller(entries)...)
	}
	if err != nil && ctx.Err() == nil {
		c.logger.Warn("could not list the stored delegations that an import gave a line", "error", err)
	}
}

func (c *call) findNewlyProven(ctx context.Context) (entries []store.Entry, _ error) {
	limits := c.rules.Limits.OrDefaults()
	tokensLeft := limits.Tokens
	bytesLeft := limits.ChainBytes
	for lines := &c.newLines; len(lines.queue) > 0; lines.queue = lines.queue[1:] {
		from := lines.queue[0]
		query := chain.DelegationQuery{Delegation: chain.Delegation{Subject: from.subject, Issuer: from.principal}}
		listed, err := c.store.Delegations(ctx, query, limits.Tokens)
		if err != nil {
			return nil, err
		}
		for _, id := range listed {
			if lines.tokens[provenToken{from.subject, id}] {
				continue
			}
			if tokensLeft <= 0 || bytesLeft <= 0 {
				return entries, nil
			}
			t, size, err := c.liveDelegation(ctx, id)
			if err != nil {
				return nil, err
			}
			tokensLeft--
			bytesLeft -= size
			if t != nil && isIssuedBy(t, from) {
				lines.add(from.subject, t)
				entries = append(entries, provenEntry(from.subject, []*chain.Token{t}))
			}
		}
	}
	return entries, nil
}

// isIssuedBy checks what the store's index says, since that has only short hashes of the principals.
func isIssuedBy(t *chain.Token, from delegate) bool {
	d, ok := t.Delegation()
	return ok && d.Issuer == from.principal && (d.Subject == "" || d.Subject == from.subject)
}

// liveDelegation returns a stored token if it is authentic, and neither expired nor revoked. size is what was read.
func (c *call) liveDelegation(ctx context.Context, id cid.Cid) (_ *chain.Token, size int, _ error) {
	withoutSearch := struct{ chain.Source }{c.store}
	rules := c.rules
	rules.Budget = nil
	loaded, err := chain.Load(ctx, withoutSearch, id, rules)
	if err != nil {
		return nil, 0, err
	}
	tokens := loaded.Authentic()
	if len(tokens) == 0 || tokens[0].Expires != nil && !rules.At.Before(*tokens[0].Expires) {
		return nil, loaded.Size(), nil
	}
	by, err := c.RevokedBy(ctx, tokens[0].SignedKey())
	if err != nil || by.Defined() {
		return nil, loaded.Size(), err
	}
	return tokens[0], loaded.Size(), nil
}
