package chain

// A search reads candidates only in outline, and each only once for all the tips of an input. Every query and every
// read is charged to that input's budget.

import (
	"cmp"
	"slices"

	"github.com/ipfs/go-cid"
)

func (s *lineSearch) list(query DelegationQuery, limit int) (listed []cid.Cid) {
	s.err = cmp.Or(s.err, checkInterrupted(s.options.Interrupted))
	if s.isStopped() {
		return nil
	}
	listed, s.err = s.searcher.Delegations(s.ctx, query, limit)
	listed = listed[:min(len(listed), limit)]
	cost := listingCost
	if query.Among == GivenDelegations {
		cost = candidateCost
	}
	s.spend(cost + candidateCost*len(listed))
	return listed
}

// spend charges the input's budget for reading, which the frontiers bound for any one tip.
func (s *lineSearch) spend(cost int) {
	if !s.judge.account.spend(cost) {
		s.judge.budget = -1
	}
}

// readListed returns the listed delegations that could be on the tip's line, and whether it read them all
// within so many bytes.
func (s *lineSearch) readListed(f *frontier, listed []cid.Cid, bytes int) (useful []*entry, isRead bool) {
	const atOnce = 8
	unread := slices.DeleteFunc(slices.Clone(listed), func(c cid.Cid) bool { _, isKnown := s.read[c]; return isKnown })
	for len(unread) > 0 && !s.isStopped() && min(bytes, f.bytes, f.tokens) > 0 {
		part := unread[:min(len(unread), atOnce, f.tokens)]
		for _, found := range s.outlines(part) {
			if min(bytes, f.bytes) <= 0 {
				break
			}
			if _, isKnown := s.read[found.block.CID]; isKnown {
				continue
			}
			s.read[found.block.CID] = s.addCandidate(found)
			bytes -= len(found.block.Data)
			f.bytes -= len(found.block.Data)
			f.tokens--
		}
		if min(bytes, f.bytes) > 0 {
			unread = unread[len(part):]
		}
	}
	for _, c := range listed {
		if e := s.read[c]; e != nil && (f.subject == "" || e.isAbout(f.subject)) {
			useful = append(useful, e)
		}
	}
	return useful, len(unread) == 0
}

// outlines returns those of the wanted blocks that are found, in order. It reads only what no tip of the input has yet.
func (s *lineSearch) outlines(want []cid.Cid) (found []memo) {
	budget := s.options.Budget
	var unknown []cid.Cid
	for _, c := range want {
		if known, ok := budget.recall(c); ok {
			found = append(found, known)
		} else {
			unknown = append(unknown, c)
		}
	}
	var blocks []Block
	if len(unknown) > 0 {
		blocks, s.err = s.source.Blocks(s.ctx, unknown)
	}
	for _, block := range blocks {
		if slices.Contains(unknown, block.CID) {
			s.spend(readingCost + len(block.Data))
			block.Origin = cmp.Or(block.Origin, FromInput)
			outline := memo{block: block, token: outlineOf(block, s.scratch.auth.limits)}
			budget.remember(outline)
			found = append(found, outline)
		}
	}
	place := func(m memo) int { return slices.Index(want, m.block.CID) }
	slices.SortFunc(found, func(a, b memo) int { return place(a) - place(b) })
	return found
}

func (s *lineSearch) addCandidate(found memo) *entry {
	id := found.block.CID
	e := &entry{cid: id, block: found.block, found: true, token: found.token, isUnchecked: true}
	if !e.isDelegation() || !e.command().Covers(s.scratch.entries[0].command().Path) {
		return nil
	}
	e.name = nameOf(id)
	e.index = len(s.scratch.entries)
	s.scratch.entries = append(s.scratch.entries, e)
	s.judge.checkedTokens = append(s.judge.checkedTokens, nil)
	return e
}
