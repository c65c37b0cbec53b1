package chain

import (
	"cmp"
	"context"
	"slices"

	"github.com/ipfs/go-cid"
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
	// when a line would rest on it.
	scratch    *Chain
	read       map[cid.Cid]*entry // nil for a block that cannot be on the line
	inputBytes int
	hitLimit   bool
}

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

// run tries a powerline under the subjects that the caller would accept, and only then under any.
func (s *lineSearch) run() {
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
			if s.searchPool(among, subject) {
				return
			}
		}
	}
}

// searchPool reports whether the search is over: a good line was found, or it failed.
func (s *lineSearch) searchPool(among Pool, subject string) bool {
	frontiers := []*frontier{s.newFrontier(among, subject, true)}
	if among == AllDelegations && subject != "" { // a stranger cannot add to this end, so it goes first
		frontiers = slices.Insert(frontiers, 0, s.newFrontier(among, subject, false))
	}
	most := s.scratch.auth.limits.Tokens
	for width := min(16, most); ; width = min(4*width, most) {
		for _, f := range frontiers {
			s.advance(f, width)
			if isDone := s.hasGoodLine(); isDone || len(f.queue) == 0 {
				return isDone
			}
		}
		if width == most {
			break
		}
	}
	if among == AllDelegations {
		s.hitLimit = true
	}
	if len(frontiers) == 2 {
		s.bridge(frontiers[0], frontiers[1])
	}
	return s.hasGoodLine()
}

// advance goes depth first, past the principals that have no more than so many delegations, and leaves the
// others for a wider round. In a pool that strangers cannot add to, it also follows some of theirs.
func (s *lineSearch) advance(f *frontier, width int) {
	const bytesEach, principalsEach = 16 << 10, 4
	var wider []string
	for room := principalsEach * width; len(f.queue) > 0 && room > 0 && f.tokens > 0 && f.bytes > 0; {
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

func (s *lineSearch) list(query DelegationQuery, limit int) (listed []cid.Cid) {
	if s.err = cmp.Or(s.err, checkInterrupted(s.options.Interrupted)); s.err == nil {
		listed, s.err = s.searcher.Delegations(s.ctx, query, limit)
	}
	return listed[:min(len(listed), limit)]
}

// readListed returns the listed delegations that could be on the tip's line, and whether it read them all within so many bytes.
func (s *lineSearch) readListed(f *frontier, listed []cid.Cid, bytes int) (useful []*entry, isRead bool) {
	const atOnce = 8
	unread := slices.DeleteFunc(slices.Clone(listed), func(c cid.Cid) bool { _, isKnown := s.read[c]; return isKnown })
	for len(unread) > 0 && s.err == nil && min(bytes, f.bytes, f.tokens) > 0 {
		part := unread[:min(len(unread), atOnce, f.tokens)]
		var blocks []Block
		blocks, s.err = s.source.Blocks(s.ctx, part)
		for _, block := range blocks {
			if min(bytes, f.bytes) <= 0 {
				break
			}
			if _, isKnown := s.read[block.CID]; !isKnown && slices.Contains(part, block.CID) {
				s.read[block.CID], bytes, f.bytes, f.tokens = s.addCandidate(block), bytes-len(block.Data), f.bytes-len(block.Data), f.tokens-1
			}
		}
		if min(bytes, f.bytes) > 0 {
			unread = unread[len(part):]
		}
	}
	for _, c := range listed {
		if e := s.read[c]; e != nil && (f.subject == "" || e.token.subject == "" || e.token.subject == f.subject) {
			useful = append(useful, e)
		}
	}
	return useful, len(unread) == 0
}

func (s *lineSearch) addCandidate(block Block) *entry {
	if block.Origin = cmp.Or(block.Origin, FromInput); block.Origin == FromInput {
		s.inputBytes += len(block.Data)
	}
	e := &entry{cid: block.CID, name: nameOf(block.CID), index: len(s.scratch.entries), block: block, found: true, isUnchecked: true}
	e.token, _ = Decode(block, s.scratch.auth.limits) // nil if it does not decode
	if !e.isDelegation() || !e.command().Covers(s.scratch.entries[0].command().Path) {
		return nil
	}
	s.scratch.entries = append(s.scratch.entries, e)
	return e
}

// connected leaves out what no root leads to, or what does not lead to the tip. So no stranger's signature is checked.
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

// bestLine returns nil if there is none.
func (s *lineSearch) bestLine() (line []*entry, isGood bool) {
	s.scratch.candidates = s.connected()
	j := s.scratch.newJudge(s.ctx, s.options)
	j.ignoresTime = j.At.IsZero()
	line, isGood = j.findLine(s.scratch.entries[0], s.request)
	s.err = cmp.Or(s.err, j.err)
	return line, isGood
}

func (s *lineSearch) hasGoodLine() bool {
	_, isGood := s.bestLine()
	return isGood || s.err != nil
}
