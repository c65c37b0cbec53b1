package chain

import (
	"cmp"
	"slices"
)

// linkFilter says whether a line may go from a child up to a parent.
type linkFilter func(child, parent *entry) bool

// findLine picks, among the candidates, a shortest line from a root down to a delegation that is no root
// (rule 22), or nil. It prefers one that is good for the request, then one of valid tokens, then one of
// authentic tokens.
func (j *judge) findLine(tip *entry, request *commandRequest) (line []*entry, isGood bool) {
	isValid := func(child, e *entry) bool {
		return j.checkToken(e).rank == holds && (!j.Strict || !outlives(child.token, e.token))
	}
	preferences := []linkFilter{isValid, func(_, e *entry) bool { return e.isAuthentic() }, func(_, _ *entry) bool { return true }}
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

// subjectsFor returns the subjects that the caller would accept, and then the others. Only a powerline has several.
func (j *judge) subjectsFor(tip *entry, request *commandRequest) (subjects [2][]string) {
	if tip.token.subject != "" {
		return [2][]string{{tip.token.subject}}
	}
	seen := map[string]bool{}
	for _, e := range j.chain.candidates {
		if subject := e.token.subject; e.isRoot() && !seen[subject] {
			if seen[subject] = true; j.isByAllowedOwner(e) && (request == nil || request.subject == subject) {
				subjects[0] = append(subjects[0], subject)
			} else {
				subjects[1] = append(subjects[1], subject)
			}
		}
	}
	return subjects
}

func (j *judge) shortestLine(tip *entry, subject string, byAudience map[string][]*entry, isUsable linkFilter) (line []*entry) {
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
			if j.checkSignatureOnce(e); !isUsable(child, e) {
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

// checkSignatureOnce checks a candidate's signature the first time that a line could rest on it. Only a search's
// scratch chain has unchecked entries.
func (j *judge) checkSignatureOnce(e *entry) {
	if !e.isUnchecked {
		return
	}
	t, err := j.chain.auth.authenticate(j.ctx, e.block)
	if e.isUnchecked, e.token = false, cmp.Or(t, e.token); err != nil {
		e.flaw = problemOf(e.name, err)
	}
}
