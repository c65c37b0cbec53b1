package chain

import (
	"cmp"
	"context"
	"slices"

	"github.com/ipfs/go-cid"
)

// usability says whether a line may go from a child up to a parent.
type usability func(child, parent *entry) bool

// findLine picks, among the candidates, a shortest line from a root down to a delegation that is no root
// (rule 22), or nil. It prefers one that is good for the request, then one of valid tokens, then one of
// authentic tokens.
func (j *judge) findLine(tip *entry, request *commandRequest) (line []*entry, isGood bool) {
	isValid := func(child, e *entry) bool {
		return j.checkToken(e).rank == holds && (!j.Strict || !outlives(child.token, e.token))
	}
	preferences := []usability{isValid, func(_, e *entry) bool { return e.isAuthentic() }, func(_, _ *entry) bool { return true }}
	if request != nil {
		preferences = slices.Insert(preferences, 0, func(child, e *entry) bool { return isValid(child, e) && j.unmetStatements(e, request.args) == nil })
	}
	byAudience := map[string][]*entry{}
	for _, e := range j.chain.candidates {
		byAudience[e.token.audience] = append(byAudience[e.token.audience], e)
	}
	for group, subjects := range j.subjectsFor(tip, request) {
		for preference, isUsable := range preferences {
			for _, subject := range subjects {
				if line = j.shortestLine(tip, subject, byAudience, isUsable); line != nil {
					return line, group+preference == 0
				}
			}
		}
	}
	return nil, false
}

// subjectsFor returns the subjects that would do, and then any others, of which a powerline may have many.
func (j *judge) subjectsFor(tip *entry, request *commandRequest) (subjects [2][]string) {
	if tip.token.subject != "" {
		return [2][]string{{tip.token.subject}}
	}
	seen := map[string]bool{}
	for _, e := range j.chain.candidates {
		if subject := e.token.subject; e.isRoot() && !seen[subject] {
			if seen[subject] = true; j.mayBeRoot(e) && (request == nil || request.subject == subject) {
				subjects[0] = append(subjects[0], subject)
			} else {
				subjects[1] = append(subjects[1], subject)
			}
		}
	}
	return subjects
}

func (j *judge) shortestLine(tip *entry, subject string, byAudience map[string][]*entry, isUsable usability) (line []*entry) {
	children, depths := map[*entry]*entry{tip: nil}, map[*entry]int{tip: 1}
	for queue := []*entry{tip}; len(queue) > 0 && depths[queue[0]] < j.chain.auth.limits.Depth; queue = queue[1:] {
		child := queue[0]
		for _, e := range byAudience[child.token.issuer] {
			if !j.charge(comparisonCost) {
				return nil
			}
			if depths[e] > 0 || e.token.subject != "" && e.token.subject != subject || !e.command().Covers(child.command().Path) {
				continue
			}
			if j.authenticate(e); !isUsable(child, e) {
				continue
			}
			if children[e], depths[e], queue = child, depths[child]+1, append(queue, e); e.isRoot() {
				for ; e != tip; e = children[e] {
					line = append(line, e)
				}
				return line
			}
		}
	}
	return nil
}

// linksWith lists the tip, as if it named a line, and then that line.
func (c *Chain) linksWith(line []*entry) []Link {
	links := []Link{c.links[0]}
	links[0].Proofs = namesOf(line)
	for _, e := range line {
		links = append(links, e.describe())
	}
	return links
}

// authenticate checks a candidate's signature the first time that a line could rest on it. Only a search's
// own pool has such entries.
func (j *judge) authenticate(e *entry) {
	if !e.isUnchecked {
		return
	}
	t, err := j.chain.auth.examine(j.ctx, e.block)
	if e.isUnchecked, e.token = false, cmp.Or(t, e.token); err != nil {
		e.flaw = problemOf(e.name, err)
	}
}

// findParents searches once the tip is found, if it is a delegation that is no root. It links the tip to the
// line that is best by the options, which is the one that is shown, exported and stored.
func (c *Chain) findParents(ctx context.Context, source Source) error {
	tip, options := c.entries[0], c.searching
	if tip.found {
		c.searching = nil // a chain may be kept, and the options may hold a whole request
	}
	if isWithinLimits := c.tooLarge == nil; options == nil || !isWithinLimits || !tip.isAuthentic() || !tip.isDelegation() || tip.isRoot() {
		return nil
	}
	c.isSearched = true
	searcher, ok := source.(Searcher)
	if !ok {
		return nil
	}
	s := &search{
		ctx: ctx, source: source, searcher: searcher, options: *options,
		pool: &Chain{entries: []*entry{tip}, auth: c.auth}, read: map[cid.Cid]*entry{tip.cid: nil},
	}
	if options.Request != nil {
		s.request = options.Request.asCommand(c.auth.limits)
	}
	s.run()
	line, _ := s.bestLine()
	for _, e := range line {
		tip.proofs = append(tip.proofs, c.adopt(ctx, e))
	}
	c.adoptOthers(ctx, s.pool.candidates)
	c.isSearchCut, c.searchedBytes = s.isCut, s.inputBytes
	c.finish()
	return s.err
}

func (c *Chain) adopt(ctx context.Context, found *entry) *entry {
	e := c.add(found.cid, 2)
	if c.candidates = append(c.candidates, e); found.isUnchecked || found.flaw != nil {
		c.accept(ctx, e, found.block)
	} else {
		c.place(ctx, e, found.block, found.token, nil)
	}
	return e
}

// adoptOthers keeps some more of the caller's own, which may allow another request or last longer.
func (c *Chain) adoptOthers(ctx context.Context, candidates []*entry) {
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

// spareLines returns the authentic delegations that came with the tip, and lead to it, but are not on its line.
func (c *Chain) spareLines() (tokens []*Token) {
	for _, e := range c.candidates {
		if e.isAuthentic() && !slices.Contains(c.entries[0].proofs, e) {
			tokens = append(tokens, e.token)
		}
	}
	return tokens
}
