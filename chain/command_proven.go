package chain

import (
	"context"
	"slices"
)

// Proven returns, by subject, the chain's UCAN 1.0 delegations that the subject's own root leads to through tokens
// that are authentic, and neither expired nor revoked. No stranger can have issued one of those, so they are what
// a store may list as [ProvenDelegations].
func (c *Chain) Proven(ctx context.Context, options Options) (map[string][]*Token, error) {
	if isWithinLimits := c.tooLarge == nil; !isWithinLimits || c.entries[0].command() == nil {
		return nil, nil
	}
	options.Budget = nil // this walk costs less than loading did
	j := c.newJudge(ctx, options)
	isLive := func(e *entry) bool {
		return !slices.ContainsFunc(j.checkToken(e).problems, func(p Problem) bool { return p.Code != NotYetValid })
	}
	delegations := slices.DeleteFunc(slices.Clone(c.entries), func(e *entry) bool { return !e.isDelegation() })
	x := indexCandidates(delegations)
	proven := map[string][]*Token{}
	for _, root := range delegations {
		subject := root.token.subject
		if !root.isRoot() || proven[subject] != nil {
			continue
		}
		reached := j.reachedFrom(subject, x, isLive)
		for _, e := range delegations {
			if reached[e] {
				proven[subject] = append(proven[subject], e.token)
			}
		}
	}
	return proven, j.err
}
