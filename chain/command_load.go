package chain

import (
	"cmp"
	"context"
	"slices"

	"github.com/ipfs/go-cid"
)

// findParents searches once the tip is found, if it is a delegation that is no root. It links the tip to the
// line that is best by the options, which is the one that is shown, exported and stored.
func (c *Chain) findParents(ctx context.Context, source Source) error {
	tip, options := c.entries[0], c.searchOptions
	if tip.found {
		c.searchOptions = nil // a chain may be kept, and the options may hold a whole request
	}
	if isWithinLimits := c.tooLarge == nil; options == nil || !isWithinLimits || !tip.isAuthentic() || !tip.isDelegation() || tip.isRoot() {
		return nil
	}
	c.isSearched = true
	searcher, ok := source.(Searcher)
	if !ok {
		return nil
	}
	s := &lineSearch{
		ctx: ctx, source: source, searcher: searcher, options: *options,
		scratch: &Chain{entries: []*entry{tip}, auth: c.auth}, read: map[cid.Cid]*entry{tip.cid: nil},
	}
	s.judge = s.scratch.newJudge(ctx, *options)
	s.judge.ignoresTime = options.At.IsZero()
	if options.Request != nil && s.judge.charge(contextCost*len(options.Request.Context)) {
		s.request = options.Request.asCommand(c.auth.limits)
	}
	s.run()
	for _, e := range s.line {
		tip.proofs = append(tip.proofs, c.adopt(ctx, e))
	}
	c.searchLimit = s.limit()
	if !s.isStopped() {
		c.adoptSpares(ctx, s.judge)
	}
	c.finish()
	return cmp.Or(s.err, s.judge.err)
}

func (c *Chain) adopt(ctx context.Context, found *entry) *entry {
	e := c.add(found.cid, 2)
	switch {
	case c.tooLarge != nil: // nothing more is worth reading
	case found.isUnchecked || found.flaw != nil:
		c.addBlock(ctx, e, found.block)
	default:
		c.record(ctx, e, found.block, found.token, nil)
	}
	if e.isDelegation() { // its outline was, but the rest may be malformed
		c.candidates = append(c.candidates, e)
	}
	return e
}

// adoptSpares keeps some more delegations from the input, which may allow another request or last longer.
func (c *Chain) adoptSpares(ctx context.Context, j *judge) {
	const most = 32
	c.account = account{} // the search pays for these, and running out only leaves some out
	limits := c.auth.limits
	room := min(most, limits.Tokens-len(c.entries))
	for _, e := range j.chain.candidates {
		if room <= 0 || c.tooLarge != nil {
			return
		}
		if c.byCID[e.cid] != nil || e.block.Origin != FromInput || c.bytes+len(e.block.Data) > limits.ChainBytes {
			continue
		}
		// The tip does not need it, so it must not make the chain too large. Reading it shows its size.
		j.checkSignatureOnce(e)
		if j.isOverLimit() {
			return
		}
		if e.isAuthentic() && c.bytes+e.token.size() <= limits.ChainBytes && j.charge(loadingCost*e.token.size()) {
			c.adopt(ctx, e)
		}
		room--
	}
}

// spareDelegations returns the authentic delegations that came with the tip, and lead to it, but are not on its line.
func (c *Chain) spareDelegations() (tokens []*Token) {
	for _, e := range c.candidates {
		if e.isAuthentic() && !slices.Contains(c.entries[0].proofs, e) {
			tokens = append(tokens, e.token)
		}
	}
	return tokens
}
