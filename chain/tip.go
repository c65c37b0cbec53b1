package chain

import (
	"encoding/json"
	"slices"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// wholeTip is the question that Verify asks.
func (j *judge) wholeTip(tip *entry) *outcome {
	o := j.asTip(tip)
	j.expect(o, tip)
	return o
}

// expect holds the tip to what the caller said that it should be.
func (j *judge) expect(o *outcome, tip *entry) {
	if !tip.mayBeAuthentic() {
		return
	}
	t := tip.token
	if j.Audience != "" && Principal(j.Audience) != t.audience {
		o.faultf(PrincipalMismatch, tip, "addressed to %s, not to %s", addressee(t), fault.Quote(j.Audience))
	}
	if j.Domain != "" && j.Domain != t.model.Domain {
		o.faultf(UnexpectedValue, tip, "the domain is %s, not %s", fault.Quote(t.model.Domain), fault.Quote(j.Domain))
	}
	if j.Nonce != "" && j.Nonce != t.model.Nonce {
		o.faultf(UnexpectedValue, tip, "the nonce is %s, not %s", fault.Quote(t.model.Nonce), fault.Quote(j.Nonce))
	}
}

// asTip applies rule 11: every alternative of every grant needs support.
func (j *judge) asTip(e *entry) *outcome {
	if known := j.asTips[e.index]; known != nil {
		return known
	}
	o := &outcome{at: e}
	j.asTips[e.index] = o
	o.add(j.alone(e))
	if !e.mayBeAuthentic() {
		return o
	}
	o.add(j.revocationEffect(e))
	grants := e.token.model.Grants
	for i := range grants {
		if grant := &grants[i]; grant.Resource != token.AllHeld {
			j.supportGrant(o, grant)
		}
	}
	if len(o.parts) == 0 {
		j.standOnProofs(o)
	}
	return o
}

func (j *judge) supportGrant(tip *outcome, grant *token.Grant) {
	e, first := tip.at, len(j.grants)
	owners := j.ownership(grant.Resource)
	_, revokes := revocationTarget(grant)
	for i := range grant.Caveats {
		var path *outcome
		if revokes && len(e.targets) > 0 {
			path = &outcome{at: e, rooted: true} // rule 15, not ownership, says who may revoke
		} else {
			path = j.support(supportKey{at: e, need: claim{grant, &grant.Caveats[i]}, owners: owners})
		}
		tip.add(path)
		tip.parts = append(tip.parts, path)
		if e.index == 0 {
			j.trace(first, grant, &grant.Caveats[i], path)
		}
	}
}

// standOnProofs judges a tip that grants nothing, such as a DagJWS or a plain sign-in.
func (j *judge) standOnProofs(o *outcome) {
	e := o.at
	for _, parent := range e.proofs {
		part := j.asTip(parent)
		o.add(part)
		if parent.mayBeAuthentic() {
			o.add(j.aligned(e, parent))
			o.parts = append(o.parts, part)
		}
	}
	if len(e.proofs) == 0 && len(j.Roots) > 0 && !slices.Contains(principalsOf(j.Roots), e.token.issuer) {
		o.faultf(UntrustedRoot, e, "issued without a proof by %s, which is not among the given roots", e.token.Issuer)
	}
}

// trace lists one alternative of a grant. It joins the one before if both came by the same path; first
// is where the grant's entries begin.
func (j *judge) trace(first int, grant *token.Grant, caveat *token.Caveat, path *outcome) {
	traced := TracedGrant{Grant: Grant{Resource: grant.Resource, Ability: grant.Ability}, Path: []string{}}
	for step := path; path.rooted && step != nil; step = step.next {
		traced.Root, traced.Path = step.at.token.Issuer, append(traced.Path, step.at.name)
	}
	j.charge(len(traced.Path) * lookupCost)
	if last := len(j.grants) - 1; last < first || !slices.Equal(j.grants[last].Path, traced.Path) {
		j.grants = append(j.grants, traced)
	}
	last := &j.grants[len(j.grants)-1]
	last.Caveats = append(last.Caveats, json.RawMessage(caveat.JSON))
}
