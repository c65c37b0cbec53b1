package chain

import (
	"cmp"
	"context"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// Delegation is the principals of a UCAN 1.0 delegation. Subject is empty for a powerline.
type Delegation struct{ Subject, Issuer, Audience string }

// Delegation returns ok only for a UCAN 1.0 delegation.
func (t *Token) Delegation() (d Delegation, ok bool) {
	return Delegation{t.subject, t.issuer, t.audience}, t.model.Command != nil && t.model.Command.Role == token.Delegation
}

// DelegationQuery selects by the principals that are set, of which Issuer or Audience always is. A Subject
// selects powerlines too.
type DelegationQuery struct {
	Delegation
	Among Pool
}

// Pool is some of a source's delegations. A query of any but AllDelegations has an Audience and no Issuer.
type Pool uint8

// The pools. A stranger can add only to the first.
const (
	AllDelegations Pool = iota
	// GivenDelegations came from the caller, with the tip.
	GivenDelegations
	// ProvenDelegations have been on a valid line from the subject before.
	ProvenDelegations
)

// Searcher is what a [Source] adds to supply the parents of UCAN 1.0 delegations, which name none. It need
// not be trusted.
type Searcher interface {
	// Delegations returns up to limit of those that the source holds.
	Delegations(ctx context.Context, query DelegationQuery, limit int) ([]cid.Cid, error)
}

// search looks for a line from a subject to the tip's issuer (rule 22). Anyone can address any number of
// delegations to that issuer, and a subject may have issued any number. So it works from both ends, each with
// limits of its own, takes the narrow ways first, and stops at the first line that will do.
type search struct {
	ctx      context.Context
	source   Source
	searcher Searcher
	options  Options
	request  *commandRequest // may be nil
	err      error

	// pool has the tip, and then each delegation that could be on its line. A signature is checked only
	// when a line would rest on it.
	pool       *Chain
	read       map[cid.Cid]*entry // nil for one that is of no use
	inputBytes int
	isCut      bool
}

// front is one end of a search.
type front struct {
	among         Pool
	subject       string
	isUpward      bool
	queue         []string
	seen          map[string]bool
	tokens, bytes int // that it may still read
}

func (s *search) newFront(among Pool, subject string, isUpward bool) *front {
	start, limits := subject, s.pool.auth.limits
	if isUpward {
		start = s.pool.entries[0].token.issuer
	}
	return &front{among, subject, isUpward, []string{start}, map[string]bool{start: true}, limits.Tokens, limits.ChainBytes}
}

func (f *front) query(principal string) DelegationQuery {
	if f.isUpward {
		return DelegationQuery{Delegation{Subject: f.subject, Audience: principal}, f.among}
	}
	return DelegationQuery{Delegation{Subject: f.subject, Issuer: principal}, f.among}
}

// beyond returns the principals that some delegations lead to, and that are new. Nothing above a root matters.
func (f *front) beyond(delegations []*entry) (principals []string) {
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
func (s *search) run() {
	subjects := []string{s.pool.entries[0].token.subject}
	if subjects[0] == "" && s.request != nil {
		subjects = []string{s.request.subject, ""}
	} else if subjects[0] == "" {
		subjects = append(principalsOf(s.options.Roots), "")
	}
	for _, among := range []Pool{GivenDelegations, ProvenDelegations, AllDelegations} {
		for _, subject := range subjects {
			if subject == "" && len(subjects) > 1 && among == AllDelegations { // it could only name another's line
				break
			}
			if s.isDoneAmong(among, subject) {
				return
			}
		}
	}
}

func (s *search) isDoneAmong(among Pool, subject string) bool {
	fronts := []*front{s.newFront(among, subject, true)}
	if among == AllDelegations && subject != "" { // a stranger cannot add to this end, so it goes first
		fronts = slices.Insert(fronts, 0, s.newFront(among, subject, false))
	}
	most := s.pool.auth.limits.Tokens
	for width := min(16, most); ; width = min(4*width, most) {
		for _, f := range fronts {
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
		s.isCut = true
	}
	if len(fronts) == 2 {
		s.bridge(fronts[0], fronts[1])
	}
	return s.hasGoodLine()
}

// advance goes depth first, past the principals that have no more than so many delegations, and leaves the
// others for a wider round. In a pool that strangers cannot add to, it also follows some of theirs.
func (s *search) advance(f *front, width int) {
	const bytesEach, principalsEach = 16 << 10, 4
	var wider []string
	for room := principalsEach * width; len(f.queue) > 0 && room > 0 && f.tokens > 0 && f.bytes > 0; {
		principal := f.queue[0]
		listed := s.list(f.query(principal), width+1)
		isWhole := len(listed) <= width
		if room -= 1 + len(listed)/2; !isWhole && f.among == AllDelegations {
			listed = nil
		}
		useful, isRead := s.take(f, listed, width*bytesEach)
		if f.queue = slices.Concat(f.beyond(useful), f.queue[1:]); !isWhole || !isRead {
			wider = append(wider, principal)
		}
	}
	f.queue = append(f.queue, wider...)
}

// bridge looks for single delegations between two ends that are both too wide to go on from.
func (s *search) bridge(down, up *front) {
	const mostEnds, mostEach = 8, 16
	f := s.newFront(AllDelegations, down.subject, true)
	for _, issuer := range down.queue[:min(len(down.queue), mostEnds)] {
		for _, audience := range up.queue[:min(len(up.queue), mostEnds)] {
			s.take(f, s.list(DelegationQuery{Delegation: Delegation{f.subject, issuer, audience}}, mostEach), f.bytes)
		}
	}
}

func (s *search) list(query DelegationQuery, limit int) (listed []cid.Cid) {
	if s.err = cmp.Or(s.err, interruption(s.options.Interrupted)); s.err == nil {
		listed, s.err = s.searcher.Delegations(s.ctx, query, limit)
	}
	return listed[:min(len(listed), limit)]
}

// take returns those that could be on the tip's line, and whether it read them all within so many bytes.
func (s *search) take(f *front, listed []cid.Cid, bytes int) (useful []*entry, isRead bool) {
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
				s.read[block.CID], bytes, f.bytes, f.tokens = s.consider(block), bytes-len(block.Data), f.bytes-len(block.Data), f.tokens-1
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

func (s *search) consider(block Block) *entry {
	if block.Origin = cmp.Or(block.Origin, FromInput); block.Origin == FromInput {
		s.inputBytes += len(block.Data)
	}
	e := &entry{cid: block.CID, name: nameOf(block.CID), index: len(s.pool.entries), block: block, found: true, isUnchecked: true}
	e.token, _ = Decode(block, s.pool.auth.limits) // nil if it does not decode
	if !e.isDelegation() || !e.command().Covers(s.pool.entries[0].command().Path) {
		return nil
	}
	s.pool.entries = append(s.pool.entries, e)
	return e
}

// connected leaves out what no root leads to, or what does not lead to the tip. So no stranger's signature is checked.
func (s *search) connected() []*entry {
	tip, byIssuer, byAudience := s.pool.entries[0].token, map[string][]*entry{}, map[string][]*entry{}
	down, up := &front{seen: map[string]bool{}}, s.newFront(AllDelegations, "", true)
	for _, e := range s.pool.entries[1:] {
		t := e.token
		byIssuer[t.issuer], byAudience[t.audience] = append(byIssuer[t.issuer], e), append(byAudience[t.audience], e)
		if e.isRoot() && !down.seen[t.issuer] && (tip.subject == "" || tip.subject == t.subject) {
			down.seen[t.issuer], down.queue = true, append(down.queue, t.issuer)
		}
	}
	for len(down.queue) > 0 {
		down.queue = append(down.queue[1:], down.beyond(byIssuer[down.queue[0]])...)
	}
	for len(up.queue) > 0 {
		up.queue = append(up.queue[1:], up.beyond(byAudience[up.queue[0]])...)
	}
	return slices.DeleteFunc(slices.Clone(s.pool.entries[1:]), func(e *entry) bool { return !down.seen[e.token.issuer] || !up.seen[e.token.audience] })
}

// bestLine returns nil if there is none.
func (s *search) bestLine() (line []*entry, isGood bool) {
	s.pool.candidates = s.connected()
	j := s.pool.newJudge(s.ctx, s.options)
	j.ignoresTime = j.At.IsZero()
	line, isGood = j.findLine(s.pool.entries[0], s.request)
	s.err = cmp.Or(s.err, j.err)
	return line, isGood
}

func (s *search) hasGoodLine() bool {
	_, isGood := s.bestLine()
	return isGood || s.err != nil
}
