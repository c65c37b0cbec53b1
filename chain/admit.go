package chain

import (
	"context"
	"slices"
	"time"
)

// Admit is Verify for a tip that is to be stored. It also reports whether rule 19 allows that: time,
// other blocks or other owners could mend each of its problems.
func (c *Chain) Admit(ctx context.Context, options Options) (verdict *Verdict, storable bool, err error) {
	j := c.newJudge(ctx, options)
	if verdict, err = j.report(j.verifyTip); err != nil {
		return nil, false, err
	}
	hasPermanentProblem := slices.ContainsFunc(verdict.Problems, func(p Problem) bool {
		// Strangers can cut a search short, and the tip's line would mend that.
		if p.Code == TooLarge && j.lacksLine && !j.isOverLimit() {
			return false
		}
		return !slices.Contains([]Code{Expired, NotYetValid, MissingProof, Revoked, Escalation, PolicyFailed, UntrustedRoot}, p.Code)
	})
	return verdict, c.entries[0].isAuthentic() && !hasPermanentProblem && !j.hasNoEffect, nil
}

// Holdings returns what a store may keep of the chain: the authentic tokens that the tip reaches
// through authentic ones, each after its links, and the effect of the revocations among them. It is empty for a
// tip that is a revocation without effect (rule 15). Further up, such a token is kept as any other is.
func (c *Chain) Holdings(options Options) ([]*Token, []Revocation) {
	if c.tooLarge != nil {
		return nil, nil
	}
	j := c.newJudge(context.Background(), options)
	j.Interrupted = nil // Holdings cannot return an error
	tokens := c.spareDelegations()
	var revocations []Revocation
	if tip := c.entries[0]; len(tip.targets) > 0 && !j.takesEffect(tip) {
		return nil, nil
	}
	for _, e := range c.parentsFirst(j.isStorable) {
		if tokens = append(tokens, e.token); !j.takesEffect(e) {
			continue
		}
		for _, target := range e.targets {
			revocations = append(revocations, Revocation{By: e.cid, Target: target.cid, Key: target.token.key})
		}
	}
	return tokens, revocations
}

// Needs returns what keeps a bundle of the chain from being whole, whatever the time: each absent token
// that a grant or a revocation depends on, or the limit that stopped the chain from being read.
func (c *Chain) Needs(options Options) []Problem {
	if c.tooLarge != nil {
		return []Problem{*c.tooLarge}
	}
	if len(c.links) == len(c.entries) && !c.isSearched {
		return nil
	}
	j := c.newJudge(context.Background(), Options{At: time.Unix(0, 0), Roots: options.Roots, Owners: options.Owners, Limits: options.Limits})
	j.ignoresTime = true
	verdict, _ := j.report(j.verifyTip) // fails only without a time, or when asking about revocations
	return slices.DeleteFunc(verdict.Problems, func(p Problem) bool { return p.Code != MissingProof && p.Code != TooLarge })
}
