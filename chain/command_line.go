package chain

import (
	"cmp"
	"slices"
)

// preference is one thing to ask of a line. From the best to the least:
type preference int

const (
	allowsRequest preference = iota
	allValid
	allAuthentic
	anyLine
)

// candidateIndex files a chain's candidates by their principals.
type candidateIndex struct{ byIssuer, byAudience map[string][]*entry }

func indexCandidates(candidates []*entry) candidateIndex {
	x := candidateIndex{map[string][]*entry{}, map[string][]*entry{}}
	for _, e := range candidates {
		x.byIssuer[e.token.issuer] = append(x.byIssuer[e.token.issuer], e)
		x.byAudience[e.token.audience] = append(x.byAudience[e.token.audience], e)
	}
	return x
}

// isAbout reports whether a delegation may be on a line from a subject.
func (e *entry) isAbout(subject string) bool {
	return e.token.subject == "" || e.token.subject == subject
}

// findLine picks, among the candidates, a shortest line from a root down to a delegation that is no root
// (rule 22), or nil. It prefers a good one, then one of valid tokens, then one of authentic tokens.
func (j *judge) findLine(tip *entry, request *commandRequest) []*entry {
	x := indexCandidates(j.chain.candidates)
	for _, subjects := range j.subjectsFor(tip, request) {
		for wanted := allowsRequest; wanted <= anyLine; wanted++ {
			if wanted == allValid && request == nil { // that has just been tried
				continue
			}
			if line := j.lineFromAny(tip, subjects, x, wanted, request); line != nil {
				return line
			}
		}
	}
	return nil
}

// findGoodLine takes only a line of valid tokens that allows the request, from a subject that the caller accepts.
func (j *judge) findGoodLine(tip *entry, request *commandRequest) []*entry {
	accepted := j.subjectsFor(tip, request)[0]
	return j.lineFromAny(tip, accepted, indexCandidates(j.chain.candidates), allowsRequest, request)
}

func (j *judge) lineFromAny(
	tip *entry, subjects []string, x candidateIndex, wanted preference, request *commandRequest,
) []*entry {
	for _, subject := range subjects {
		if line := j.shortestLine(tip, subject, x, j.filterFor(wanted, subject, x, request)); line != nil {
			return line
		}
	}
	return nil
}

// linkFilter says whether a line may go from a child up to a parent.
type linkFilter func(child, parent *entry) bool

func (j *judge) filterFor(wanted preference, subject string, x candidateIndex, request *commandRequest) linkFilter {
	if wanted == anyLine {
		return func(_, e *entry) bool { return !e.isMalformed }
	}
	if wanted == allAuthentic {
		reached := j.reachedFrom(subject, x, (*entry).isAuthentic)
		return func(_, e *entry) bool { return reached[e] }
	}
	reached := j.reachedFrom(subject, x, j.isValid)
	return func(child, e *entry) bool {
		if !reached[e] || j.Strict && outlives(child.token, e.token) {
			return false
		}
		return wanted == allValid || request == nil || j.unmetStatements(e, request.args) == nil
	}
}

func (j *judge) isValid(e *entry) bool { return j.checkToken(e).rank == holds }

// reachedFrom returns the candidates that a subject's roots lead to through tokens that pass. It goes down from
// the subject, so no stranger's signature is checked and no stranger's policy is read, even behind a forged root.
func (j *judge) reachedFrom(subject string, x candidateIndex, passes func(*entry) bool) map[*entry]bool {
	reached := map[*entry]bool{}
	holders := map[string]bool{}
	for queue := slices.Clone(x.byIssuer[subject]); len(queue) > 0 && j.charge(lookupCost); queue = queue[1:] {
		e := queue[0]
		if reached[e] || !e.isAbout(subject) || !e.isRoot() && !holders[e.token.issuer] {
			continue
		}
		j.checkSignatureOnce(e)
		if e.isUnchecked || !passes(e) {
			continue
		}
		reached[e] = true
		if audience := e.token.audience; !holders[audience] {
			holders[audience] = true
			queue = append(queue, x.byIssuer[audience]...)
		}
	}
	return reached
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

func (j *judge) shortestLine(tip *entry, subject string, x candidateIndex, isUsable linkFilter) (line []*entry) {
	childOf := map[*entry]*entry{}
	depth := map[*entry]int{tip: 1}
	for queue := []*entry{tip}; len(queue) > 0 && depth[queue[0]] < j.chain.auth.limits.Depth; queue = queue[1:] {
		child := queue[0]
		for _, e := range x.byAudience[child.token.issuer] {
			if !j.charge(comparisonCost + len(child.command().Path)) {
				return nil
			}
			if depth[e] > 0 || !e.isAbout(subject) || !e.command().Covers(child.command().Path) || !isUsable(child, e) {
				continue
			}
			childOf[e] = child
			depth[e] = depth[child] + 1
			queue = append(queue, e)
			if e.isRoot() {
				for ; e != tip; e = childOf[e] {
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
	auth := &j.chain.auth
	known, _ := auth.budget.recall(e.cid)
	if !known.isChecked {
		if !j.account.spend(signatureCost + loadingCost*len(e.block.Data)) {
			j.budget = -1
			return
		}
		known.token, known.flaw = auth.authenticate(j.ctx, e.block)
	}
	e.isUnchecked = false
	e.isMalformed = known.token == nil
	e.token = cmp.Or(known.token, e.token)
	if known.flaw != nil {
		e.flaw = problemOf(e.name, known.flaw)
	}
	// The frontiers have bounded the blocks, but not the policies that have now been written out.
	j.chain.countBytes(e.token.size() - len(e.block.Data))
	if j.chain.tooLarge != nil {
		j.budget = -1
	}
}
