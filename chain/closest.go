package chain

import (
	"fmt"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// unmetClaim is a claim at which a path ended in the wrong place.
type unmetClaim struct {
	code Code
	supportKey
}

func (u *unmetClaim) problem(withHint bool) Problem {
	if u.code == UntrustedRoot {
		return Problem{u.code, u.at.name, u.owners.refusal(u.at, u.need)}
	}
	message := "grants " + u.need.String() + ", which no parent covers"
	if withHint {
		message += ": " + describeClosest(u.need, u.at.proofs)
	}
	return Problem{u.code, u.at.name, message}
}

func (c claim) String() string {
	text := describeGrant(c.grant)
	if len(c.caveat.Fields) > 0 {
		text += " when " + abbreviate(c.caveat.JSON)
	}
	return text
}

func describeGrant(g *token.Grant) string {
	return fault.Quote(g.Ability) + " on " + fault.Quote(g.Resource)
}

func abbreviate(json string) string { return fmt.Sprintf("%.200s", json) }

// describeClosest says which of the holders' grants came nearest to covering need, and what fell short.
func describeClosest(need claim, holders []*entry) string {
	const mostExamined = 8192 // a hint is not worth unbounded work
	var nearest *token.Grant
	best, examined := -1, 0
	for _, holder := range holders {
		for i := 0; holder.token != nil && i < len(holder.token.Grants) && examined < mostExamined; i++ {
			examined++
			if grant := &holder.token.model.Grants[i]; nearness(grant, need) > best {
				nearest, best = grant, nearness(grant, need)
			}
		}
	}
	if nearest == nil {
		return "nothing is granted there"
	}
	return "the closest is " + describeGrant(nearest) + ", " + shortfall(nearest, need)
}

func reaches(grant *token.Grant, need claim) bool {
	return grant.Resource == token.AllHeld || coversResource(grant.Resource, need.grant.Resource)
}

// nearness ranks by resource, then ability, then how much of the resource is shared.
func nearness(grant *token.Grant, need claim) int {
	const step = 1 << 24
	score := 0
	for a, b := grant.Resource, need.grant.Resource; score < min(len(a), len(b), step-1) && a[score] == b[score]; {
		score++
	}
	if reaches(grant, need) {
		score += 2 * step
	}
	if coversAbility(grant.Ability, need.grant.Ability) {
		score += step
	}
	return score
}

func shortfall(grant *token.Grant, need claim) string {
	_, below := restBelow(grant.Resource, need.grant.Resource)
	_, inNamespace := restOfAbility(grant.Ability, need.grant.Ability)
	switch {
	case !reaches(grant, need) && below:
		return "but the rest of the resource is unsafe: it could lead out of that folder"
	case !reaches(grant, need):
		return "whose resource does not cover this one"
	case !coversAbility(grant.Ability, need.grant.Ability) && inNamespace:
		return "but the rest of the ability is unsafe: it could lead out of that namespace"
	case !coversAbility(grant.Ability, need.grant.Ability):
		return "whose ability does not cover this one"
	case len(grant.Caveats) == 0:
		return "whose empty list of caveats grants nothing"
	}
	caveat := nearestCaveat(grant, need)
	field := unmetField(caveat, need.caveat)
	if field == nil {
		return "which comes through another proof"
	}
	return fmt.Sprintf("whose caveat field %s must be %s and is %s",
		fault.Quote(field.Name), fieldText(caveat, field.Name), fieldText(need.caveat, field.Name))
}

// nearestCaveat picks the alternative with the fewest unmet fields.
func nearestCaveat(grant *token.Grant, need claim) *token.Caveat {
	var nearest *token.Caveat
	fewest := 0
	for i, caveat := range grant.Caveats {
		unmet := 0
		for k := range caveat.Fields {
			if unmetField(&token.Caveat{Fields: caveat.Fields[k : k+1]}, need.caveat) != nil {
				unmet++
			}
		}
		if nearest == nil || unmet < fewest {
			nearest, fewest = &grant.Caveats[i], unmet
		}
	}
	return nearest
}

// fieldText shows a field as it was written, not in the form that it is compared in.
func fieldText(caveat *token.Caveat, name string) string {
	fields, _ := value.DecodeJSON([]byte(caveat.JSON), len(caveat.JSON)) // written by NewCaveat
	if field := fields.Get(name); field.Kind != value.Absent {
		return abbreviate(value.DagJSON.Text(field))
	}
	return "absent"
}
