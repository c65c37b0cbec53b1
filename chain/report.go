package chain

import (
	"fmt"
	"slices"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// report asks one question about the tip, and puts the outcome into words.
func (j *judge) report(question func(tip *entry) *outcome) (*Verdict, error) {
	if j.At.IsZero() {
		return nil, errNoTime
	}
	tip := j.chain.entries[0]
	r := reporter{judge: j, used: make([]bool, len(j.chain.entries)), Verdict: &Verdict{
		CID: tip.name, At: j.At.UTC(), Problems: []Problem{}, Warnings: []Problem{}, Grants: []TracedGrant{}, Tokens: j.chain.links,
	}}
	if t := tip.token; t != nil {
		r.Format, r.Issuer, r.Audience, r.NotBefore, r.Expires = t.Format, t.Issuer, t.Audience, t.NotBefore, t.Expires
		r.Principal = t.issuer
	}
	if j.chain.tooLarge != nil {
		return r.reportTooLarge(j.chain.tooLarge)
	}
	j.applyChainRevocations()
	o := question(tip)
	if j.grantBytesLeft < 0 {
		return r.reportTooLarge(problemOf(tip.name, fault.Over("an eighth of the size of the tip's grants with their paths", j.Limits.OrDefaults().Block, "block")))
	}
	if j.budget < 0 {
		return r.reportTooLarge(problemOf(tip.name, j.spentError()))
	}
	r.Tokens = j.links
	r.listProblems(o)
	if tip.mayBeAuthentic() {
		r.walk(o)
		r.warnOfSpareProofs()
	}
	if j.err != nil {
		return nil, j.err
	}
	if j.Strict && len(r.Warnings) > 0 {
		o.rank, r.Problems, r.Warnings = fails, append(r.Problems, r.Warnings...), []Problem{}
	}
	r.Status = [...]Status{holds: Valid, unknown: Incomplete, fails: Invalid}[o.rank]
	if j.grants != nil {
		r.Grants = j.grants
	}
	return r.Verdict, nil
}

type reporter struct {
	*judge
	*Verdict
	used        []bool // by entry: on a path that the verdict relies on
	reported    map[Problem]bool
	unmetClaims int
}

// reportTooLarge is for a chain past a limit. If its tip is revoked it says so too, since no limit would help.
func (r *reporter) reportTooLarge(p *Problem) (*Verdict, error) {
	r.Status, r.Problems = Invalid, []Problem{*p}
	if revoked := r.revoked(r.chain.entries[0]); revoked != nil {
		r.Problems = append(r.Problems, *revoked)
	}
	if r.err != nil {
		return nil, r.err
	}
	return r.Verdict, nil
}

// isNew reports whether p has not been said yet, as a problem or a warning.
func (r *reporter) isNew(p Problem) bool {
	if r.reported[p] {
		return false
	}
	if r.reported == nil {
		r.reported = map[Problem]bool{}
	}
	r.reported[p] = true
	return true
}

func (r *reporter) warn(p Problem) {
	if len(r.Warnings) < mostProblems && r.isNew(p) {
		r.Warnings = append(r.Warnings, p)
	}
}

// listProblems lists the problems that decide an outcome.
func (r *reporter) listProblems(o *outcome) {
	if o.isListed {
		return
	}
	o.isListed, r.hasNoEffect = true, r.hasNoEffect || o.hasNoEffect
	for _, p := range o.problems {
		if r.hasRoomFor(p.Code, p.CID) && r.isNew(p) {
			r.Problems = append(r.Problems, p)
		}
	}
	if u := o.unmet; u != nil && r.hasRoomFor(u.code, u.at.name) {
		r.unmetClaims++
		if p := u.problem(r.unmetClaims <= mostHints); r.isNew(p) {
			r.Problems = append(r.Problems, p)
		}
	}
	for _, cause := range o.causes {
		r.listProblems(cause)
	}
}

func (r *reporter) hasRoomFor(code Code, name string) bool {
	isFirst := r.isNew(Problem{Code: code, CID: name})
	r.isNew(Problem{CID: name}) // marks the token as blamed
	return isFirst || max(len(r.Problems), r.unmetClaims) < mostProblems
}

// walk follows the chosen paths, narrowing the window and gathering warnings (rules 5 and 12).
func (r *reporter) walk(o *outcome) {
	if o.isWalked {
		return
	}
	o.isWalked = true
	if e := o.at; !r.used[e.index] {
		r.used[e.index] = true
		if t := e.token; t.NotBefore != nil && (r.NotBefore == nil || t.NotBefore.After(*r.NotBefore)) {
			r.NotBefore = t.NotBefore
		}
		if t := e.token; t.Expires != nil && (r.Expires == nil || t.Expires.Before(*r.Expires)) {
			r.Expires = t.Expires
		}
		if warning := r.issuedInFuture(e); warning != nil {
			r.warn(*warning)
		}
	}
	if o.next != nil {
		r.step(o, o.next)
	}
	for _, part := range o.parts {
		r.step(o, part)
	}
}

func (r *reporter) step(from, to *outcome) {
	if child, parent := from.at, to.at; child != parent && len(r.Warnings) < mostProblems && outlives(child.token, parent.token) {
		r.warn(outlivesProblem(child, parent))
	}
	r.walk(to)
}

// warnOfSpareProofs names each parent that is broken or absent, but decides nothing (rule 11).
func (r *reporter) warnOfSpareProofs() {
	if !slices.Contains(r.used, false) || r.chain.entries[0].command() != nil { // a line has none to spare
		return
	}
	for _, child := range r.chain.breadthFirst(func(e *entry) bool { return e.mayBeAuthentic() && len(e.targets) == 0 }) {
		for _, parent := range child.proofs {
			if !child.mayBeAuthentic() || r.used[parent.index] || r.reported[Problem{CID: parent.name}] {
				continue
			}
			if why := r.whyUnusable(child, parent); why != nil {
				r.warn(Problem{UnusedProof, parent.name, fmt.Sprintf("no grant needs this proof, which is not usable (%s: %s)", why.Code, why.Message)})
			}
		}
	}
}

// whyUnusable returns the first reason that a parent could not be used, leaving out mere warnings.
func (r *reporter) whyUnusable(child, parent *entry) *Problem {
	problems := r.checkToken(parent).problems
	if parent.mayBeAuthentic() {
		if link := r.checkLink(child, parent); link != nil {
			problems = slices.Concat(problems, link.problems)
		}
	}
	for i, p := range problems {
		isWarning := p.Code == IssuedInFuture || p.Code == OutlivesParent && !child.token.model.NestsWindow
		if !isWarning && !r.reported[p] {
			return &problems[i]
		}
	}
	return nil
}
