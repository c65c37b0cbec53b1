package token

import (
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Limits are those of chain.Limits that bound one token.
type Limits struct {
	Block, DID, Resource, Ability, RSABits, Nesting, Proofs, Abilities, Caveats int
}

// CheckDID bounds a DID, or its binary form. Call it before base58, which takes quadratic time.
func (l Limits) CheckDID(size int) error {
	if size > l.DID {
		return fault.Over("the length of a DID", l.DID, "did")
	}
	return nil
}

// CheckProofs bounds the number of proofs.
func (l Limits) CheckProofs(count int) error {
	if count > l.Proofs {
		return fault.Over("the number of proofs", l.Proofs, "proofs")
	}
	return nil
}

// CheckText bounds a signed text.
func (l Limits) CheckText(size int) error {
	if size > l.Block {
		return fault.Over("the length of the signed text", l.Block, "block")
	}
	return nil
}

// Check holds a decoded token to the limits.
func (l Limits) Check(t *Token) error {
	longestDID := len(t.Issuer)
	if strings.HasPrefix(t.Audience, "did:") {
		longestDID = max(longestDID, len(t.Audience))
	}
	if err := l.CheckDID(longestDID); err != nil {
		return err
	}
	if err := l.CheckProofs(len(t.Proofs)); err != nil {
		return err
	}
	return l.CheckGrants(t.Grants)
}

// CheckGrants bounds the number and size of grants.
func (l Limits) CheckGrants(grants []Grant) error {
	if len(grants) > l.Abilities {
		return fault.Over("the number of abilities", l.Abilities, "abilities")
	}
	caveats := 0
	for _, grant := range grants {
		caveats += len(grant.Caveats)
		switch {
		case len(grant.Resource) > l.Resource:
			return fault.Over("the length of a resource", l.Resource, "resource")
		case len(grant.Ability) > l.Ability:
			return fault.Over("the length of an ability", l.Ability, "ability")
		case caveats > l.Caveats:
			return fault.Over("the number of caveat alternatives", l.Caveats, "caveats")
		}
	}
	return nil
}
