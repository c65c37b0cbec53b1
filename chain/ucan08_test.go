package chain_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// jwt08 is a UCAN 0.8 as its issuer means it, before anything expands "prf:N".
type jwt08 struct {
	issuer, audience int
	att              [][2]string // ability and resource
	proofs           []*jwt08
	forged, revoked  bool
	signed           *kit.Token
}

var keys08 = []kit.Actor{app, job, stranger}

// gives says whether the token hands its audience an ability on the one resource, which keys08[0] owns.
func (u *jwt08) gives(ability string) bool {
	if u.forged || u.revoked {
		return false
	}
	held := func(proof *jwt08, ability string) bool { return proof.audience == u.issuer && proof.gives(ability) }
	for _, att := range u.att {
		for i, proof := range u.proofs {
			if (att[1] == "prf:*" || att[1] == fmt.Sprint("prf:", i)) && held(proof, ability) {
				return true
			}
		}
		if att[1] == "x:" && (att[0] == ability || att[0] == "*") &&
			(u.issuer == 0 || slices.ContainsFunc(u.proofs, func(proof *jwt08) bool { return held(proof, att[0]) })) {
			return true
		}
	}
	return false
}

func draw08(t *rapid.T, depth, audience int, revoked record) *jwt08 {
	u := &jwt08{issuer: rapid.IntRange(0, 2).Draw(t, "issuer"), audience: audience, forged: seldom(t, "forged"), revoked: seldom(t, "revoked")}
	if seldom(t, "misaddressed") {
		u.audience = (audience + 1) % 3
	}
	choices := [][2]string{{"a/r", "x:"}, {"a/w", "x:"}, {"*", "x:"}}
	var proofs, att []string
	for i := range rapid.IntRange(0, min(depth, 2)).Draw(t, "proofs") {
		u.proofs = append(u.proofs, draw08(t, depth-1, u.issuer, revoked))
		proofs = append(proofs, fmt.Sprintf("%q", u.proofs[i].signed.Data))
		choices = append([][2]string{{"ucan/delegate", fmt.Sprint("prf:", i)}, {"ucan/delegate", "prf:*"}}, choices...)
	}
	for _, grant := range rapid.SliceOfN(rapid.SampledFrom(choices), 1, 2).Draw(t, "att") {
		u.att, att = append(u.att, grant), append(att, fmt.Sprintf(`{"can":%q,"with":%q}`, grant[0], grant[1]))
	}
	signer := keys08[u.issuer]
	if u.forged {
		signer = signer.Forger()
	}
	u.signed = signer.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"0.8.1"}`, fmt.Sprintf(`{"iss":%q,"aud":%q,"exp":9999999999,"nnc":"%v%v","att":[%s],"prf":[%s]}`,
		signer.DID, keys08[u.audience].DID, u.revoked, u.forged, strings.Join(att, ","), strings.Join(proofs, ",")))
	if u.revoked && !u.forged {
		revoked[load(u.signed).SignedKeys()[0]] = u.signed.CID
	}
	return u
}

func TestARedelegationPassesOnOnlyWhatItsProofGives(t *testing.T) {
	seen := map[bool]int{}
	rapid.Check(t, func(t *rapid.T) {
		revoked := record{}
		tip := draw08(t, 2, 1, revoked)
		for _, ability := range []string{"a/r", "a/w"} {
			request := chain.Request{Audience: keys08[tip.audience].DID, Resource: "x:", Ability: ability}
			verdict := kit.Must(load(tip.signed).Authorize(context.Background(), request, chain.Options{At: kit.Now, Roots: []string{app.DID}, Revocations: revoked}))
			if want := tip.gives(ability); (verdict.Status == chain.Valid) != want {
				t.Fatalf("%s is %s: %v", ability, verdict.Status, verdict.Problems)
			} else if strings.HasPrefix(tip.att[0][1], "prf:") {
				seen[want]++
			}
		}
	})
	if seen[true] < 50 || seen[false] < 50 {
		t.Errorf("the cases are one-sided: %v", seen)
	}
}
