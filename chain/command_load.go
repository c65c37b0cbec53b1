package chain

import (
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
	if options.Request != nil {
		s.request = options.Request.asCommand(c.auth.limits)
	}
	s.run()
	line, _ := s.bestLine()
	for _, e := range line {
		tip.proofs = append(tip.proofs, c.adopt(ctx, e))
	}
	c.adoptSpares(ctx, s.scratch.candidates)
	c.searchHitLimit, c.searchedBytes = s.hitLimit, s.inputBytes
	c.finish()
	return s.err
}

func (c *Chain) adopt(ctx context.Context, found *entry) *entry {
	e := c.add(found.cid, 2)
	if c.candidates = append(c.candidates, e); found.isUnchecked || found.flaw != nil {
		c.addBlock(ctx, e, found.block)
	} else {
		c.record(ctx, e, found.block, found.token, nil)
	}
	return e
}

// adoptSpares keeps some more delegations from the input, which may allow another request or last longer.
func (c *Chain) adoptSpares(ctx context.Context, candidates []*entry) {
	const most = 32
	limits := c.auth.limits
	room := min(most, limits.Tokens-len(c.entries))
	for _, e := range candidates {
		if room > 0 && c.byCID[e.cid] == nil && e.block.Origin == FromInput && c.bytes+len(e.block.Data) <= limits.ChainBytes {
			c.adopt(ctx, e)
			room--
		}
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
