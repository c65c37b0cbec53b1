package chain

import (
	"cmp"
	"context"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// lineSearch looks for a line from a subject to the tip's issuer (rule 22). Anyone can address any number of
// delegations to that issuer, and a subject may have issued any number. So it works from both ends, each with
// limits of its own, takes the narrow ways first, and stops at the first line that will do.
type lineSearch struct {
	ctx      context.Context
	source   Source
	searcher Searcher
	options  Options
	request  *commandRequest // may be nil
	err      error

	// scratch has the tip, and then each delegation that could be on its line. A signature is checked only
	// when the subject's side has come to it, and a policy is read only after that.
	scratch *Chain
	read    map[cid.Cid]*entry // nil for a block that cannot be on the line
	// judge lasts for the whole search, so that no round pays for a policy again or has a budget of its own.
	judge    *judge
	hitLimit bool

	line    []*entry // nil until a good one is found, or the search ends
	weighed int      // how many entries scratch had when a line was last looked for
}

// narrowWidth is how many delegations a principal may have for the first round to go past it.
const narrowWidth = 16

// frontier is one end of a search.
type frontier struct {
	among         Pool
	subject       string
	isUpward      bool
	queue         []string
	seen          map[string]bool
	tokens, bytes int // how many it may still read
}

func (s *lineSearch) newFrontier(among Pool, subject string, isUpward bool) *frontier {
	start, limits := subject, s.scratch.auth.limits
	if isUpward {
		start = s.scratch.entries[0].token.issuer
	}
	return &frontier{among, subject, isUpward, []string{start}, map[string]bool{start: true}, limits.Tokens, limits.ChainBytes}
}

func (f *frontier) query(principal string) DelegationQuery {
	if f.isUpward {
		return DelegationQuery{Delegation{Subject: f.subject, Audience: principal}, f.among}
	}
	return DelegationQuery{Delegation{Subject: f.subject, Issuer: principal}, f.among}
}

// nextPrincipals returns the principals that some delegations lead to, and that are new. Nothing above a root matters.
func (f *frontier) nextPrincipals(delegations []*entry) (principals []string) {
	for _, e := range delegations {
		next := e.token.audience
		if f.isUpward {
			next = e.token.issuer
		}
		if !f.seen[next] && (!f.isUpward || !e.isRoot()) {
			f.seen[next], principals = true, append(principals, next)
		}
	}
	return principals
}

// run takes the narrow ways in every pool before any wide one. If those exhaust either end in the whole store
// there is no more to find, which is how a tip without a line comes cheap however many others lead to it.
func (s *lineSearch) run() {
	most := s.scratch.auth.limits.Tokens
	if s.searchPools(min(narrowWidth, most)) && s.hitLimit {
		s.hitLimit = false
		s.searchPools(most)
	}
	// Only now may strangers' tokens be weighed, since no good line can be lost to what they cost.
	if s.line == nil && !s.isStopped() {
		s.take(s.judge.findLine(s.scratch.entries[0], s.request))
	}
}

// searchPools tries a powerline under the subjects that the caller would accept, and only then under any. It
// reports whether the search may go on.
func (s *lineSearch) searchPools(mostWidth int) bool {
	subjects := []string{s.scratch.entries[0].token.subject}
	if subjects[0] == "" && s.request != nil {
		subjects = []string{s.request.subject, ""}
	} else if subjects[0] == "" {
		subjects = append(principalsOf(s.options.Roots), "")
	}
	for _, among := range []Pool{GivenDelegations, ProvenDelegations, AllDelegations} {
		for _, subject := range subjects {
			if subject == "" && len(subjects) > 1 && among == AllDelegations { // a line from any other subject would be refused
				break
			}
			if s.searchPool(among, subject, mostWidth) {
				return false
			}
		}
	}
	return true
}

// searchPool reports whether the search is over: a good line was found, or it failed.
func (s *lineSearch) searchPool(among Pool, subject string, mostWidth int) bool {
	frontiers := []*frontier{s.newFrontier(among, subject, true)}
	if among == AllDelegations && subject != "" { // a stranger cannot add to this end, so it goes first
		frontiers = slices.Insert(frontiers, 0, s.newFrontier(among, subject, false))
	}
	for width := min(narrowWidth, mostWidth); ; width = min(4*width, mostWidth) {
		for _, f := range frontiers {
			s.advance(f, width)
			if isOver := s.isOver(); isOver || len(f.queue) == 0 {
				return isOver
			}
		}
		if width == mostWidth {
			break
		}
	}
	if among == AllDelegations {
		s.hitLimit = true
	}
	if len(frontiers) == 2 && mostWidth == s.scratch.auth.limits.Tokens {
		s.bridge(frontiers[0], frontiers[1])
	}
	return s.isOver()
}

// advance goes depth first, past the principals that have no more than so many delegations, and leaves the
// others for a wider round. In a pool that strangers cannot add to, it also follows some of theirs.
func (s *lineSearch) advance(f *frontier, width int) {
	const bytesEach, principalsEach = 16 << 10, 4
	var wider []string
	for room := principalsEach * width; len(f.queue) > 0 && room > 0 && f.tokens > 0 && f.bytes > 0 && !s.isStopped(); {
		principal := f.queue[0]
		listed := s.list(f.query(principal), width+1)
		isWhole := len(listed) <= width
		if room -= 1 + len(listed)/2; !isWhole && f.among == AllDelegations {
			listed = nil
		}
		useful, isRead := s.readListed(f, listed, width*bytesEach)
		if f.queue = slices.Concat(f.nextPrincipals(useful), f.queue[1:]); !isWhole || !isRead {
			wider = append(wider, principal)
		}
	}
	f.queue = append(f.queue, wider...)
}

// bridge looks for single delegations between two ends that are both too wide to go on from.
func (s *lineSearch) bridge(down, up *frontier) {
	const mostEnds, mostEach = 8, 16
	f := s.newFrontier(AllDelegations, down.subject, true)
	for _, issuer := range down.queue[:min(len(down.queue), mostEnds)] {
		for _, audience := range up.queue[:min(len(up.queue), mostEnds)] {
			s.readListed(f, s.list(DelegationQuery{Delegation: Delegation{f.subject, issuer, audience}}, mostEach), f.bytes)
		}
	}
}

// connected leaves out what does not lead to the tip, and what nothing that claims to be a root leads to.
func (s *lineSearch) connected() []*entry {
	tip, byIssuer, byAudience := s.scratch.entries[0].token, map[string][]*entry{}, map[string][]*entry{}
	down, up := &frontier{seen: map[string]bool{}}, s.newFrontier(AllDelegations, "", true)
	for _, e := range s.scratch.entries[1:] {
		t := e.token
		byIssuer[t.issuer], byAudience[t.audience] = append(byIssuer[t.issuer], e), append(byAudience[t.audience], e)
		if e.isRoot() && !down.seen[t.issuer] && (tip.subject == "" || tip.subject == t.subject) {
			down.seen[t.issuer], down.queue = true, append(down.queue, t.issuer)
		}
	}
	for len(down.queue) > 0 {
		down.queue = append(down.queue[1:], down.nextPrincipals(byIssuer[down.queue[0]])...)
	}
	for len(up.queue) > 0 {
		up.queue = append(up.queue[1:], up.nextPrincipals(byAudience[up.queue[0]])...)
	}
	return slices.DeleteFunc(slices.Clone(s.scratch.entries[1:]), func(e *entry) bool { return !down.seen[e.token.issuer] || !up.seen[e.token.audience] })
}

// isOver looks for a good line among what has been read, and reports whether the search ends here.
func (s *lineSearch) isOver() bool {
	if count := len(s.scratch.entries); count > s.weighed && !s.isStopped() {
		s.weighed = count
		s.spend(candidateCost * count)
		s.scratch.candidates = s.connected()
		s.take(s.judge.findGoodLine(s.scratch.entries[0], s.request))
	}
	return s.line != nil || s.isStopped()
}

// take keeps a line, unless the judge failed or ran out of budget. Its answer then means nothing.
func (s *lineSearch) take(line []*entry) {
	s.err = cmp.Or(s.err, s.judge.err)
	if !s.isStopped() {
		s.line = line
	}
}

func (s *lineSearch) isStopped() bool { return s.err != nil || s.judge.isOverLimit() }

var errSearchLimit = fault.TooLarge.Errorf(
	"the delegations that could lead to it are over limits.tokens or limits.chain_bytes; send its line with it")

// limit says what ended the search before it had seen all that there is, or returns nil.
func (s *lineSearch) limit() error {
	switch {
	case s.scratch.tooLarge != nil:
		limit := s.scratch.auth.limits.ChainBytes
		return fault.Over("the size of the policies that could lead to it", limit, "chain_bytes")
	case s.judge.isOverLimit():
		return s.judge.spentError()
	case s.hitLimit:
		return errSearchLimit
	}
	return nil
}
