package store

import (
	"context"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// delegationKeys are a UCAN 1.0 delegation's index entries.
func delegationKeys(t *chain.Token) []string {
	d, ok := t.Delegation()
	if !ok {
		return nil
	}
	return []string{
		cidKey(principalsPrefix(upwardSpace, d.Audience, d.Subject, d.Issuer), t.CID), cidKey(principalsPrefix(downwardSpace, d.Issuer, d.Subject), t.CID),
	}
}

func principalsPrefix(space string, principals ...string) string {
	for _, principal := range principals {
		space = hashedPrefix(space, principal)
	}
	return space
}

// putLine notes that a delegation is on a line from a subject, which a stranger's cannot be.
func (w *writer) putLine(t *chain.Token, subject string) {
	if d, ok := t.Delegation(); ok && subject != "" {
		w.put(cidKey(principalsPrefix(lineSpace, d.Audience, subject), t.CID), nil)
	}
}

// Delegations makes the store a [chain.Searcher]. It reads no more keys than it returns.
func (s *Store) Delegations(ctx context.Context, q chain.DelegationQuery, limit int) (found []cid.Cid, _ error) {
	for _, prefix := range prefixesFor(q) {
		if len(found) == limit {
			break
		}
		keys, err := s.db.keys(prefix, "", limit-len(found))
		if err != nil {
			return nil, err
		}
		for _, key := range keys {
			found = append(found, cidOf(key))
		}
	}
	if q.Among == chain.AllDelegations {
		return found, nil
	}
	ahead, err := s.withBlocksOf(ctx, tokenSpace, found)
	found = slices.DeleteFunc(found, func(c cid.Cid) bool { // a line's entries outlast its tokens until a collection ends
		held := false
		if err == nil {
			held, err = ahead.Has(ctx, c)
		}
		return !held
	})
	return found, err
}

func prefixesFor(q chain.DelegationQuery) (prefixes []string) {
	switch {
	case q.Among == chain.GivenDelegations:
		return nil
	case q.Among == chain.ProvenDelegations && q.Subject == "":
		return []string{principalsPrefix(lineSpace, q.Audience)}
	case q.Among == chain.ProvenDelegations:
		return []string{principalsPrefix(lineSpace, q.Audience, q.Subject)}
	case q.Subject == "":
		return []string{principalsPrefix(upwardSpace, q.Audience)}
	}
	for _, subject := range []string{q.Subject, ""} {
		switch {
		case q.Audience == "":
			prefixes = append(prefixes, principalsPrefix(downwardSpace, q.Issuer, subject))
		case q.Issuer == "":
			prefixes = append(prefixes, principalsPrefix(upwardSpace, q.Audience, subject))
		default:
			prefixes = append(prefixes, principalsPrefix(upwardSpace, q.Audience, subject, q.Issuer))
		}
	}
	return prefixes
}

// sweepLines drops the entries whose tokens are gone.
func (c *collector) sweepLines() error {
	var unmarked []string
	err := c.scan(c.ctx, lineSpace, func(key string) error {
		if !c.marks.tokens.Has(cidOf(key)) {
			unmarked = append(unmarked, key)
		}
		return nil
	})
	for batch := range slices.Chunk(unmarked, sweepBatch) {
		if err != nil {
			break
		}
		err = c.write(c.ctx, func(w *writer) error {
			for _, key := range batch {
				if !w.has(cidKey(tokenSpace, cidOf(key))) {
					w.delete(key)
				}
			}
			return nil
		})
	}
	return err
}
