package chain

import (
	"encoding/json"
	"slices"

	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// verifyTip is the question that Verify asks.
func (j *judge) verifyTip(tip *entry) *outcome {
	var o *outcome
	if tip.command() != nil {
		o = j.judgeCommand(tip, nil)
	} else {
		o = j.checkAllGrants(tip)
	}
	j.expect(o, tip)
	return o
}

// checkAllGrants applies rule 11: every alternative of every grant needs support.
func (j *judge) checkAllGrants(e *entry) *outcome {
	if known := j.checkedGrants[e.index]; known != nil {
		return known
	}
	o := &outcome{at: e}
	j.checkedGrants[e.index] = o
	o.add(j.checkToken(e))
	if !e.mayBeAuthentic() {
		return o
	}
	o.add(j.revocationEffect(e))
	grants := e.token.model.Grants
	for i := 0; i < len(grants) && !j.isOverLimit(); i++ {
		if grant := &grants[i]; grant.Resource != token.AllHeld {
			j.supportGrant(o, grant)
		}
	}
	if len(o.parts) == 0 {
		j.checkTipWithoutGrants(o)
	}
	return o
}

func (j *judge) supportGrant(tip *outcome, grant *token.Grant) {
	e, first := tip.at, len(j.grants)
	owners := j.ownership(grant.Resource)
	_, revokes := revocationTarget(grant)
	for i := 0; i < len(grant.Caveats) && !j.isOverLimit(); i++ {
		var path *outcome
		if revokes && len(e.targets) > 0 { // rule 15 says who may revoke, so anyone can sign one that has effect
			if path = (&outcome{at: e, reachesRoot: j.isByAllowedOwner(e)}); !path.reachesRoot {
				path.faultf(UntrustedRoot, e, "is a revocation by %s, which is not among the given owners", e.token.Issuer)
			}
			j.expectSignIn(path, e, false)
		} else {
			path = j.support(supportKey{at: e, need: claim{grant, &grant.Caveats[i]}, owners: owners, through: grant.Through})
		}
		tip.add(path)
		tip.parts = append(tip.parts, path)
		if e.index == 0 && !j.ignoresTime {
			j.trace(first, grant, &grant.Caveats[i], path)
		}
	}
}

// checkTipWithoutGrants judges a tip that grants nothing, such as a DagJWS or a plain sign-in.
func (j *judge) checkTipWithoutGrants(o *outcome) {
	e := o.at
	for _, parent := range e.proofs {
		if !j.charge(lookupCost) {
			return
		}
		part := j.checkAllGrants(parent)
		if o.add(part); len(parent.targets) > 0 && len(j.Roots)+len(j.Owners) > 0 {
			o.faultf(UntrustedRoot, parent, "is a revocation, which gives nothing to stand on")
		}
		if parent.mayBeAuthentic() {
			o.add(j.checkLink(e, parent))
			o.parts = append(o.parts, part)
		}
	}
	if len(e.proofs) == 0 {
		j.expectSignIn(o, e, false)
	}
	if len(e.proofs) == 0 && !j.isByAllowedOwner(e) {
		o.faultf(UntrustedRoot, e, "issued without a proof by %s, which is not among the given owners", e.token.Issuer)
	}
}

// isByAllowedOwner reports whether e's issuer is among the given owners, or none are given. It is for a token
// that names no resource to look an owner up by.
func (j *judge) isByAllowedOwner(e *entry) bool {
	return len(j.Roots) == 0 || slices.Contains(principalsOf(j.Roots), e.token.issuer)
}

// trace lists one alternative of a grant. It joins the one before if both came by the same path; first
// is where the grant's entries begin.
func (j *judge) trace(first int, grant *token.Grant, caveat *token.Caveat, path *outcome) {
	traced := TracedGrant{Grant: Grant{Resource: grant.Resource, Ability: grant.Ability}, Path: []string{}}
	for step := path; path.reachesRoot && step != nil; step = step.next {
		traced.Root, traced.Path = step.at.token.Issuer, append(traced.Path, step.at.name)
	}
	j.charge(len(traced.Path) * lookupCost)
	if last := len(j.grants) - 1; last < first || !slices.Equal(j.grants[last].Path, traced.Path) {
		j.grants = append(j.grants, traced)
		j.grantBytesLeft -= grantFraming + escapedSize(grant.Resource) + escapedSize(grant.Ability) + escapedSize(traced.Root)
		for _, name := range traced.Path {
			j.grantBytesLeft -= len(name) + len(`"",`)
		}
	}
	last := &j.grants[len(j.grants)-1]
	last.Caveats = append(last.Caveats, json.RawMessage(caveat.JSON))
}
