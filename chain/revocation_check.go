package chain

import (
	"cmp"
	"slices"

	"github.com/cacaonode/cacaonode/chain/internal/token"
)

func (j *judge) revoked(e *entry) *Problem {
	if by := j.revoker(e); by != "" {
		return &Problem{Revoked, e.name, "revoked by the token " + by}
	}
	return nil
}

// revoker names the token that revoked e, or returns "" (rule 17: never from a cache).
func (j *judge) revoker(e *entry) string {
	if !e.isAuthentic() {
		return ""
	}
	if by := j.revokedInChain[e.token.key]; by != "" {
		return by
	}
	startedBy := cmp.Or(j.RevocationsBy, j.At.Add(j.Skew))
	for _, input := range j.inputRevocations() {
		if by := input.revokedBy(e.token.key, startedBy); by.Defined() {
			return nameOf(by)
		}
	}
	if j.Revocations == nil {
		return ""
	}
	by, err := j.Revocations.RevokedBy(j.ctx, e.token.key)
	if err != nil {
		j.err = err
	}
	return nameOf(by)
}

// inputRevocations returns the caller's and the source's. Either may be nil.
func (j *judge) inputRevocations() [2]*InputRevocations {
	return [2]*InputRevocations{j.InputRevocations, j.chain.input}
}

func (j *judge) uncheckedRevocation(e *entry) *Problem {
	for _, input := range j.inputRevocations() {
		if by := input.UncheckedAgainst(e.token); by.Defined() {
			return &Problem{RevocationsUnknown, e.name,
				"the input says that " + nameOf(by) + " revokes it, and that token cannot be checked; its own verdict says why"}
		}
	}
	return nil
}

// applyChainRevocations gives effect to the revocations inside the chain: it does not matter how one arrives.
func (j *judge) applyChainRevocations() {
	for _, e := range j.chain.entries {
		if j.takesEffect(e) {
			if j.revokedInChain == nil {
				j.revokedInChain = map[SignedKey]string{}
			}
			for _, target := range e.targets {
				j.revokedInChain[target.token.key] = e.name
			}
		}
	}
}

func (j *judge) takesEffect(e *entry) bool {
	return len(e.targets) > 0 && j.isStorable(e) && j.checkRevocation(e).rank == holds
}

// isStorable reports whether a token may be stored, and a revocation may rest on it.
func (j *judge) isStorable(e *entry) bool {
	return e.isAuthentic() || j.AcceptedEarlier && e.breaksNewRule
}

// revocationEffect is nil unless e tries to revoke and cannot.
func (j *judge) revocationEffect(e *entry) *outcome {
	if len(e.targets) == 0 && (e.index > 0 || !triesToRevoke(e.token)) {
		return nil
	}
	o := j.checkRevocation(e)
	o.hasNoEffect = e.index == 0 && o.rank != holds
	return o
}

func triesToRevoke(t *Token) bool {
	return slices.ContainsFunc(t.model.Grants, func(grant token.Grant) bool {
		_, ok := revocationTarget(&grant)
		return ok
	})
}

// checkRevocation applies rule 15. A revocation is permanent, so its own expiry is ignored.
func (j *judge) checkRevocation(e *entry) *outcome {
	if known := j.checkedRevocations[e]; known != nil {
		return known
	}
	o := &outcome{}
	if j.checkedRevocations == nil {
		j.checkedRevocations = map[*entry]*outcome{}
	}
	j.checkedRevocations[e] = o
	if len(e.proofs) > 0 {
		o.faultf(Unsupported, e, "a revocation cannot have proofs: the power to revoke is not delegated")
	}
	at, skew := j.At, j.Skew
	if !j.RevocationsBy.IsZero() {
		at, skew = j.RevocationsBy, 0
	}
	if early := notYetValid(e, at, skew); early != nil && !j.ignoresTime && !j.AcceptedEarlier {
		o.fault(*early)
	}
	for i, target := range e.targets {
		charge := j.charge
		if e.index == 0 && i == 0 { // one walk costs less than loading did, and no limit may keep a token from being revoked
			charge = func(int) bool { return true }
		}
		j.checkRevoker(o, e, target, charge)
	}
	return o
}

// isRevocableBy looks at this token alone, not at its ancestors.
func (t *Token) isRevocableBy(principal string) bool {
	return principal == t.issuer || principal == t.subject
}

// checkRevoker looks for the revoker among the issuers from the target up, through authentic tokens only.
func (j *judge) checkRevoker(o *outcome, revocation, target *entry, charge func(int) bool) {
	var unreached, forged []*entry
	seen := map[*entry]bool{target: true}
	for queue := []*entry{target}; len(queue) > 0 && charge(memoryCost); queue = queue[1:] {
		switch e := queue[0]; {
		case j.isStorable(e) && e.token.isRevocableBy(revocation.token.issuer):
			return
		case j.isStorable(e) && e.token.model.Command != nil: // any holder could pose as its ancestor (rule 23)
			o.faultf(PrincipalMismatch, revocation, "%s is neither the issuer nor the subject of %s, so cannot revoke it", revocation.token.Issuer, target.name)
			return
		case j.isStorable(e):
			for _, parent := range e.proofs {
				if charge(lookupCost); !seen[parent] {
					seen[parent], queue = true, append(queue, parent)
				}
			}
		case rankOf(e.flaw.Code) == unknown:
			unreached = append(unreached, e)
		default:
			forged = append(forged, e)
		}
	}
	if len(unreached) == 0 {
		unreached = forged
	}
	for _, e := range unreached {
		o.fault(*e.flaw)
	}
	if len(unreached) == 0 {
		o.faultf(PrincipalMismatch, revocation, "%s issued neither %s nor any of its ancestors, so cannot revoke it",
			revocation.token.Issuer, target.name)
	}
}
