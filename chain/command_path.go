package chain

import (
	"slices"
)

// findLine picks, among the candidates, a shortest line from a root down to a delegation (rule 22). It
// prefers one that allows the request, then one of valid tokens, then one of authentic tokens.
func (j *judge) findLine(tip *entry, request *commandRequest) (line []*entry, found bool) {
	if tip.isRoot() {
		return nil, true
	}
	isValid := func(e *entry) bool { return j.alone(e).rank == holds }
	preferences := []func(*entry) bool{isValid, (*entry).isAuthentic, everyEntry}
	if request != nil {
		preferences = slices.Insert(preferences, 0, func(e *entry) bool { return isValid(e) && j.unmetStatements(e, request.args) == nil })
	}
	byAudience := map[string][]*entry{}
	for _, e := range j.chain.candidates {
		byAudience[e.token.audience] = append(byAudience[e.token.audience], e)
	}
	for _, subjects := range j.subjectsFor(tip, request) {
		for _, isUsable := range preferences {
			for _, subject := range subjects {
				if line = j.shortestLine(tip, subject, byAudience, isUsable); line != nil {
					return line, true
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

func (j *judge) shortestLine(tip *entry, subject string, byAudience map[string][]*entry, isUsable func(*entry) bool) (line []*entry) {
	children, depths := map[*entry]*entry{tip: nil}, map[*entry]int{tip: 1}
	for queue := []*entry{tip}; len(queue) > 0 && depths[queue[0]] < j.chain.auth.limits.Depth; queue = queue[1:] {
		child := queue[0]
		for _, e := range byAudience[child.token.issuer] {
			if !j.charge(comparisonCost) {
				return nil
			}
			if depths[e] > 0 || e.token.subject != "" && e.token.subject != subject || !e.command().Covers(child.command().Path) || !isUsable(e) {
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
