package chain

import (
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// claim is one alternative of one grant: the unit that needs support (rule 11).
type claim struct {
	grant  *token.Grant
	caveat *token.Caveat
}

type supportKey struct {
	at      *entry
	need    claim
	owners  *ownership
	through cid.Cid
	// signedIn is set, only if RootDomains is, once the path has passed a sign-in.
	signedIn bool
}

// choice keeps the best of several ways to support a claim, and the causes of all that are as good.
type choice struct {
	*outcome
	tried bool
}

// offer weighs one way, which holds only if all its steps do, and reports whether it holds.
func (c *choice) offer(path *outcome, steps ...*outcome) bool {
	worst := holds
	for _, step := range steps {
		if step != nil {
			worst = max(worst, step.rank)
		}
	}
	if !c.tried || worst < c.rank {
		c.tried, c.rank, c.causes, c.next, c.reachesRoot = true, worst, nil, nil, false
	}
	if worst == c.rank {
		for _, step := range steps {
			c.add(step)
		}
		if path != nil && (c.next == nil || path.reachesRoot && !c.reachesRoot) {
			c.next, c.reachesRoot = path, path.reachesRoot
		}
	}
	return worst == holds
}

// support asks whether the issuer of a token was entitled to a claim that the token makes. Answers are
// remembered, so the work grows with tokens and grants, not with paths.
func (j *judge) support(key supportKey) *outcome {
	if known := j.supports[key]; known != nil {
		j.charge(lookupCost)
		return known
	}
	e := key.at
	o := &outcome{at: e}
	if e.index > 0 { // each of the tip's claims is asked about once
		if j.supports == nil {
			j.supports = map[supportKey]*outcome{}
		}
		j.supports[key] = o
	}
	switch mayEnd := !key.through.Defined(); {
	case !j.charge(memoryCost):
		o.rank = fails
	case mayEnd && slices.Contains(key.owners.principals, e.token.issuer): // rule 13
		o.reachesRoot = true
		j.expectSignIn(o, e, key.signedIn)
	case len(e.proofs) > 0:
		j.supportFromParents(o, key)
	case key.owners.isUnknown && !j.authorizing: // rule 14
		o.reachesRoot = true
		j.expectSignIn(o, e, key.signedIn)
	default:
		o.rank, o.unmet = fails, &unmetClaim{UntrustedRoot, key}
	}
	return o
}

func (j *judge) supportFromParents(o *outcome, key supportKey) {
	best := choice{outcome: o}
	var unreadable, forged []*entry
	for _, parent := range key.at.proofs {
		switch {
		case !j.charge(lookupCost):
			o.rank = fails
			return
		case key.through.Defined() && key.through != parent.cid:
		case !parent.found:
			best.offer(nil, j.checkToken(parent))
		case parent.token == nil:
			unreadable = append(unreadable, parent)
		case j.offerCovers(&best, parent, key):
			return
		case !parent.mayBeAuthentic():
			forged = append(forged, parent)
		}
	}
	if best.tried {
		return
	}
	// Nothing covers the claim. A parent that cannot be read might have, so the fault is its own.
	o.rank = fails
	for _, parent := range append(unreadable, forged...) {
		o.add(j.checkToken(parent))
	}
	if len(unreadable) == 0 {
		o.unmet = &unmetClaim{Escalation, key}
	}
}

// offerCovers offers a path through each alternative of parent that covers the claim, until one holds.
func (j *judge) offerCovers(best *choice, parent *entry, below supportKey) (found bool) {
	j.covers(parent, below.need, below.owners, func(above supportKey) bool {
		if !parent.mayBeAuthentic() {
			best.offer(nil, j.checkToken(parent))
			return false
		}
		above.signedIn = below.signedIn || len(j.RootDomains) > 0 && below.at.isSignIn()
		path := j.support(above)
		found = best.offer(path, j.checkToken(parent), j.checkLink(below.at, parent), path)
		return !found
	})
	return found
}

// covers yields, for each alternative of e that covers need (rules 8 to 10), what e's issuer must in
// turn be entitled to.
func (j *judge) covers(e *entry, need claim, owners *ownership, yield func(supportKey) bool) {
	j.candidates(e.token, need, func(grant *token.Grant) bool {
		allHeld := grant.Resource == token.AllHeld
		if !j.charge(comparisonCost + len(need.grant.Resource) + len(need.grant.Ability)) {
			return false
		}
		if !coversAbility(grant.Ability, need.grant.Ability) || !allHeld && !coversResource(grant.Resource, need.grant.Resource) {
			return true
		}
		for i := range grant.Caveats {
			caveat := &grant.Caveats[i]
			if !j.charge(max(comparisonCost, len(caveat.JSON))) {
				return false
			}
			if unmetField(caveat, need.caveat) != nil {
				continue
			}
			if allHeld { // it names no resource of its own, so the claim from below passes through
				return yield(supportKey{at: e, need: need, owners: owners, through: grant.Through})
			}
			if !yield(supportKey{at: e, need: claim{grant, caveat}, owners: owners, through: grant.Through}) {
				return false
			}
		}
		return true
	})
}
