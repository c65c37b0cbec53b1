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
	// IsLikely asks only for those that a stranger could not have heaped up: the caller's own, and those
	// that have been found on a line from the subject before. It comes with an Audience and no Issuer.
	IsLikely bool
}

// Searcher is what a [Source] adds to supply the parents of UCAN 1.0 delegations, which name none. It need
// not be trusted.
type Searcher interface {
	// Delegations returns up to limit of those that the source holds.
	Delegations(ctx context.Context, query DelegationQuery, limit int) ([]cid.Cid, error)
}

// search gathers the delegations that may lie between a subject and the tip's issuer (rule 22). Anyone can
// address any number to that issuer, and a subject may have issued any number. So it works from both ends,
// always at the cheaper one, and is done when either runs out.
type search struct {
	ctx      context.Context
	source   Source
	searcher Searcher
	tip      *Token
	limits   Limits
	err      error

	read          map[cid.Cid]*candidate // nil for one that is of no use
	inOrder       []*candidate
	tokens, bytes int // that may still be read
	isCut         bool
}

type candidate struct {
	*Token
	block Block
}

// front is one end of the search.
type front struct {
	isUpward bool
	queue    []string
	seen     map[string]bool
	spent    int
}

func newFront(start string, isUpward bool) *front {
	return &front{isUpward: isUpward, queue: []string{start}, seen: map[string]bool{start: true}}
}

func (f *front) query(subject string) DelegationQuery {
	if f.isUpward {
		return DelegationQuery{Delegation: Delegation{Subject: subject, Audience: f.queue[0]}}
	}
	return DelegationQuery{Delegation: Delegation{Subject: subject, Issuer: f.queue[0]}}
}

// advance goes past the first principal, by its delegations.
func (f *front) advance(by []*candidate) {
	f.queue = f.queue[1:]
	for _, d := range by {
		next := d.audience
		if f.isUpward {
			next = d.issuer
		}
		if !f.seen[next] && (!f.isUpward || d.subject != d.issuer) { // nothing above a root matters
			f.seen[next], f.queue = true, append(f.queue, next)
		}
	}
}

// findParents searches once the tip is found, if it is a delegation that is no root. It then links the tip to
// the line that is best by the options, which is the one that is shown, exported and stored.
func (c *Chain) findParents(ctx context.Context, source Source) error {
	tip := c.entries[0]
	options := c.searching
	if tip.found {
		c.searching = nil // a chain may be kept, and the options may hold a whole request
	}
	if options == nil || c.tooLarge != nil || !tip.isAuthentic() || !tip.isDelegation() || tip.isRoot() {
		return nil
	}
	c.isSearched = true
	searcher, ok := source.(Searcher)
	if !ok {
		return nil
	}
	s := &search{
		ctx: ctx, source: source, searcher: searcher, tip: tip.token, limits: c.auth.limits,
		read: map[cid.Cid]*candidate{tip.cid: nil}, tokens: c.auth.limits.Tokens - 1, bytes: c.auth.limits.ChainBytes - c.bytes,
	}
	for _, d := range s.run(options) {
		e := c.add(d.CID, 2)
		if c.accept(ctx, e, d.block); e.isDelegation() {
			c.candidates = append(c.candidates, e)
		}
		s.err = cmp.Or(s.err, interruption(c.auth.interrupted))
	}
	if c.isSearchCut = s.isCut; s.err != nil {
		return s.err
	}
	j := c.newJudge(ctx, *options)
	j.timeless = j.At.IsZero()
	tip.proofs, _ = j.findLine(tip, nil)
	c.finish()
	return j.err
}

// run tries a powerline under the subjects that the caller would accept, and only then under any.
func (s *search) run(options *Options) []*candidate {
	subjects := []string{s.tip.subject}
	if s.tip.subject == "" && options.Subject != "" {
		subjects = principalsOf([]string{options.Subject})
	} else if s.tip.subject == "" {
		subjects = principalsOf(options.Roots)
	}
	for _, subject := range subjects {
		s.followLikely(subject)
		s.fromBothEnds(subject)
	}
	if s.tip.subject == "" && s.connected() == nil && s.followLikely("") {
		s.fromBothEnds("")
	}
	return s.connected()
}

// followLikely goes depth first, so that it has one whole line before many short ones have used up the limit.
// It reports whether it took all that there are.
func (s *search) followLikely(subject string) (isWhole bool) {
	mostEach := max(s.limits.Tokens/16, 4)
	isWhole = true
	for up := newFront(s.tip.issuer, true); len(up.queue) > 0 && s.tokens > 0; {
		query := up.query(subject)
		query.IsLikely = true
		listed := s.list(query, min(mostEach, s.tokens))
		isWhole = isWhole && len(listed) < mostEach
		waiting := len(up.queue) - 1
		up.advance(s.take(listed, subject))
		up.queue = slices.Concat(up.queue[waiting:], up.queue[:waiting])
	}
	return isWhole
}

func (s *search) fromBothEnds(subject string) {
	fronts := []*front{newFront(s.tip.issuer, true)}
	if subject != "" {
		fronts = append(fronts, newFront(subject, false))
	}
	for allowance := 16; s.err == nil; allowance *= 4 {
		for _, f := range fronts {
			for len(f.queue) > 0 {
				room := min(allowance-f.spent, s.tokens)
				listed := s.list(f.query(subject), max(room, 0)+1)
				if len(listed) > room {
					break
				}
				f.spent += 1 + len(listed)
				f.advance(s.take(listed, subject))
			}
			if len(f.queue) == 0 {
				return
			}
		}
		if allowance > s.limits.Tokens {
			break
		}
	}
	if s.isCut = true; subject != "" {
		s.bridge(subject, fronts[1], fronts[0])
	}
}

// bridge looks for single delegations between two ends that are both too wide to go on from.
func (s *search) bridge(subject string, down, up *front) {
	const mostEnds, mostEach = 8, 16
	for _, issuer := range down.queue[:min(len(down.queue), mostEnds)] {
		for _, audience := range up.queue[:min(len(up.queue), mostEnds)] {
			s.take(s.list(DelegationQuery{Delegation: Delegation{subject, issuer, audience}}, min(mostEach, s.tokens)), subject)
		}
	}
}

func (s *search) list(query DelegationQuery, limit int) (listed []cid.Cid) {
	if s.err == nil && limit > 0 {
		listed, s.err = s.searcher.Delegations(s.ctx, query, limit)
	}
	return listed[:min(len(listed), max(limit, 0))]
}

// take returns those that could be on the tip's line. It checks no signature yet.
func (s *search) take(listed []cid.Cid, subject string) (useful []*candidate) {
	const atOnce = 64
	unread := slices.DeleteFunc(slices.Clone(listed), func(c cid.Cid) bool { _, isRead := s.read[c]; return isRead })
	for part := range slices.Chunk(unread, atOnce) {
		var blocks []Block
		if s.tokens -= len(part); s.err == nil && s.bytes > 0 {
			blocks, s.err = s.source.Blocks(s.ctx, part)
		}
		for _, block := range blocks {
			if _, isRead := s.read[block.CID]; !isRead && slices.Contains(part, block.CID) {
				s.read[block.CID] = s.consider(block)
			}
		}
	}
	s.isCut = s.isCut || s.bytes <= 0
	for _, c := range listed {
		if d := s.read[c]; d != nil && (subject == "" || d.subject == "" || d.subject == subject) {
			useful = append(useful, d)
		}
	}
	return useful
}

func (s *search) consider(block Block) *candidate {
	if s.bytes -= len(block.Data); s.bytes <= 0 {
		return nil
	}
	t, err := Decode(block, s.limits)
	if err != nil {
		return nil
	}
	if _, ok := t.Delegation(); !ok || !t.model.Command.Covers(s.tip.model.Command.Path) {
		return nil
	}
	s.inOrder = append(s.inOrder, &candidate{t, block})
	return s.inOrder[len(s.inOrder)-1]
}

// connected leaves out what no root leads to, or what does not lead to the tip. So no stranger's signature is checked.
func (s *search) connected() []*candidate {
	byIssuer, byAudience := map[string][]*candidate{}, map[string][]*candidate{}
	down, up := &front{seen: map[string]bool{}}, newFront(s.tip.issuer, true)
	for _, d := range s.inOrder {
		byIssuer[d.issuer], byAudience[d.audience] = append(byIssuer[d.issuer], d), append(byAudience[d.audience], d)
		if d.subject == d.issuer && !down.seen[d.issuer] && (s.tip.subject == "" || s.tip.subject == d.subject) {
			down.seen[d.issuer], down.queue = true, append(down.queue, d.issuer)
		}
	}
	for len(down.queue) > 0 {
		down.advance(byIssuer[down.queue[0]])
	}
	for len(up.queue) > 0 {
		up.advance(byAudience[up.queue[0]])
	}
	kept := slices.DeleteFunc(slices.Clone(s.inOrder), func(d *candidate) bool { return !down.seen[d.issuer] || !up.seen[d.audience] })
	if len(kept) == 0 {
		return nil
	}
	return kept
}
