package chain_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"
	"pgregory.net/rapid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestMain(m *testing.M) {
	// The same cases on every run. -rapid.seed and -rapid.checks override these.
	for name, setting := range map[string]string{"rapid.seed": "7196", "rapid.checks": "1500", "rapid.nofailfile": "true"} {
		kit.Must(0, flag.Set(name, setting))
	}
	os.Exit(m.Run())
}

// The naive verifier works on this model, and shares no code with the real one.
type modelToken struct {
	issuer, audience          int
	grants                    []modelGrant
	parents                   []*modelToken
	nbf, exp                  int // hours from now
	forged, absent, isRevoked bool
	signed                    *kit.Token
}

type modelGrant struct {
	ability, resource string
	caveats           []int // each a set of the fields a=1 and b=1, as bits
}

var (
	actors       = []kit.Actor{wallet, app, job}
	caveatTexts  = []string{`{}`, `{"a":1}`, `{"b":1}`, `{"a":1,"b":1}`}
	abilityCover = map[string][]string{"*/*": {"*/*", "c/*", "c/r", "c/w"}, "c/*": {"c/*", "c/r", "c/w"}, "c/r": {"c/r"}, "c/w": {"c/w"}}
	folderCover  = map[string][]string{"x:/": {"x:/", "x:/a/", "x:/a/1"}, "x:/a/": {"x:/a/", "x:/a/1"}, "x:/a/1": {"x:/a/1"}, "y:": {"y:"}, app.DID: {app.DID}}
)

type world struct {
	roots       []string
	owners      chain.Owners
	authorizing bool
}

const good, unsure, bad = 0, 1, 2

func (w world) mayEndAt(t *modelToken, resource string) bool {
	issuer := actors[t.issuer].DID
	switch {
	case resource == app.DID:
		return issuer == app.DID && (w.roots == nil || slices.Contains(w.roots, issuer))
	case w.roots != nil:
		return slices.Contains(w.roots, issuer)
	case w.owners != nil && strings.HasPrefix(resource, "x:/a/"):
		return issuer == job.DID
	case w.owners != nil && resource == "x:/":
		return issuer == wallet.DID
	}
	return len(t.parents) == 0 && !w.authorizing
}

func (t *modelToken) alone() int {
	switch {
	case t.absent:
		return unsure
	case t.forged || t.isRevoked || t.nbf > 0 || t.exp <= 0:
		return bad
	}
	return good
}

type modelClaim struct {
	ability, resource string
	caveat            int
}

// paths lists how good every path is that goes up from t, which states the claim.
func (w world) paths(t *modelToken, claim modelClaim, tipResource string) (all []int) {
	if w.mayEndAt(t, tipResource) {
		all = append(all, good)
	}
	for _, parent := range t.parents {
		if parent.absent {
			all = append(all, unsure)
		} else if parent.audience == t.issuer {
			all = append(all, w.pathsThrough(parent, claim, tipResource)...)
		}
	}
	return all
}

func (w world) pathsThrough(t *modelToken, below modelClaim, tipResource string) (all []int) {
	for _, grant := range t.grants {
		for _, caveat := range grant.caveats {
			claim := modelClaim{grant.ability, grant.resource, caveat}
			if grant.resource == "ucan:*" {
				claim = below
			} else if !slices.Contains(folderCover[grant.resource], below.resource) {
				continue
			}
			if slices.Contains(abilityCover[grant.ability], below.ability) && caveat&below.caveat == caveat {
				for _, path := range w.paths(t, claim, tipResource) {
					all = append(all, max(path, t.alone()))
				}
			}
		}
	}
	return all
}

func best(paths []int) int { return slices.Min(append(paths, bad)) }

func (w world) verify(t *modelToken) int {
	result, grantsSomething := t.alone(), false
	if t.absent {
		return result
	}
	for _, grant := range t.grants {
		for _, caveat := range grant.caveats {
			if grant.resource != "ucan:*" {
				grantsSomething = true
				result = max(result, best(w.paths(t, modelClaim{grant.ability, grant.resource, caveat}, grant.resource)))
			}
		}
	}
	if grantsSomething {
		return result
	}
	for _, parent := range t.parents {
		if result = max(result, w.verify(parent)); !parent.absent && parent.audience != t.issuer {
			return bad
		}
	}
	if len(t.parents) == 0 && w.roots != nil && !slices.Contains(w.roots, actors[t.issuer].DID) {
		return bad
	}
	return result
}

func seldom(t *rapid.T, label string) bool { return rapid.IntRange(0, 15).Draw(t, label) == 7 }

func drawToken(t *rapid.T, earlier []*modelToken) *modelToken {
	m := &modelToken{
		issuer: rapid.IntRange(0, 2).Draw(t, "issuer"), audience: rapid.IntRange(0, 2).Draw(t, "audience"),
		nbf: -1, exp: 9, forged: seldom(t, "forged"), absent: seldom(t, "absent"), isRevoked: seldom(t, "revoked"),
	}
	if seldom(t, "odd window") {
		m.nbf, m.exp = rapid.IntRange(-1, 1).Draw(t, "nbf"), rapid.IntRange(-1, 1).Draw(t, "exp")
	}
	notation, links := fmt.Sprintf("nbf=%d; exp=%d; nonce=nonce%03d", m.nbf, m.exp, len(earlier)), []*kit.Token{}
	for _, parent := range earlier {
		if parent.audience == m.issuer && rapid.IntRange(0, 3).Draw(t, "cites") < 3 || seldom(t, "cites a stranger") {
			m.parents, links = append(m.parents, parent), append(links, parent.signed)
		}
	}
	for range rapid.SampledFrom([]int{1, 2, 0, 14}).Draw(t, "grants") { // 14 are enough to be indexed
		grant := modelGrant{
			ability:  rapid.SampledFrom([]string{"c/*", "*/*", "c/r", "c/w"}).Draw(t, "ability"),
			resource: rapid.SampledFrom([]string{"x:/a/", "x:/", "x:/a/1", "ucan:*", "y:", app.DID}).Draw(t, "resource"),
			caveats:  rapid.SampledFrom([][]int{{0}, {1}, {1, 2}, {3}, {}}).Draw(t, "caveats"),
		}
		notation += "; " + grant.ability + " " + grant.resource
		for _, caveat := range grant.caveats {
			notation += " " + caveatTexts[caveat]
		}
		if m.grants = append(m.grants, grant); len(grant.caveats) == 0 {
			notation += " none"
		}
	}
	signer := actors[m.issuer]
	if m.forged {
		signer = signer.Forger()
	}
	m.signed = signer.Give(actors[m.audience], notation, links...)
	return m
}

type record map[chain.SignedKey]cid.Cid

func (r record) RevokedBy(_ context.Context, key chain.SignedKey) (cid.Cid, error) {
	return r[key], nil
}

func TestAgreesWithAVerifierThatListsEveryPath(t *testing.T) {
	statuses := []chain.Status{good: chain.Valid, unsure: chain.Incomplete, bad: chain.Invalid}
	seen := map[string]int{}
	rapid.Check(t, func(t *rapid.T) {
		var tokens []*modelToken
		source, revoked := kit.Source{}, record{}
		for range rapid.IntRange(2, 7).Draw(t, "tokens") {
			m := drawToken(t, tokens)
			if tokens = append(tokens, m); !m.absent {
				source[m.signed.CID] = m.signed.Block
			}
			if m.isRevoked {
				_, revocations := load(actors[m.issuer].Revoke(m.signed)).Holdings(atNow(chain.Options{}))
				for _, r := range revocations {
					revoked[r.Key] = r.By
				}
			}
		}
		w := world{
			roots:  rapid.SampledFrom([][]string{nil, {wallet.DID}, {app.DID, job.DID}}).Draw(t, "roots"),
			owners: rapid.SampledFrom([]chain.Owners{nil, {"x:/": {wallet.DID}, "x:/a/": {job.DID}}}).Draw(t, "owners"),
		}
		options := chain.Options{At: kit.Now, Roots: w.roots, Owners: w.owners, Revocations: revoked}
		tip := tokens[len(tokens)-1]
		loaded := kit.Must(chain.Load(context.Background(), source, tip.signed.CID, options))
		compare := func(question string, verdict *chain.Verdict, want int) {
			if verdict.Status != statuses[want] || (verdict.Status == chain.Valid) != (len(verdict.Problems) == 0) {
				t.Fatalf("%s: got %s, want %s: %v", question, verdict.Status, statuses[want], verdict.Problems)
			}
			if len(tip.parents) > 0 {
				seen[question+" "+string(verdict.Status)]++
			}
		}
		compare("verify", kit.Must(loaded.Verify(context.Background(), options)), w.verify(tip))

		claim := modelClaim{"c/r", rapid.SampledFrom([]string{"x:/a/1", "y:", app.DID}).Draw(t, "asked"), rapid.IntRange(0, 3).Draw(t, "context")}
		request := chain.Request{Audience: actors[tip.audience].DID, Resource: claim.resource, Ability: claim.ability, Context: []byte(caveatTexts[claim.caveat])}
		w.authorizing = true
		want := best(w.pathsThrough(tip, claim, claim.resource))
		if tip.absent {
			want = unsure
		}
		compare("authorize", kit.Must(loaded.Authorize(context.Background(), request, options)), want)
	})
	if len(seen) != 6 {
		t.Errorf("the cases did not reach every answer: %v", seen)
	}
	t.Log(seen)
}
