package node_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

const readFiles = "crud/read app://files/"

// jwtRevocation is signed by one actor in the name of an issuer.
func jwtRevocation(by kit.Actor, issuer string, target *kit.Token, padding int) *kit.Token {
	payload := fmt.Sprintf(`{"iss":%q,"aud":%q,"exp":null,"nnc":%q,"prf":[],"att":[{"with":"ucan:%s","can":"ucan/revoke"}]}`,
		issuer, job.DID, strings.Repeat("x", padding), target)
	return by.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"0.9.1"}`, payload, target)
}

// libraryVerdict is what the manual's snippet gives.
func libraryVerdict(t *testing.T, input []byte, tip *kit.Token, limits chain.Limits) string {
	options := chain.Options{At: time.Now(), Limits: limits}
	presentation := kit.Must(bundle.Read(bytes.NewReader(input), options))
	defer func() { kit.Must(0, presentation.Close()) }()
	return kit.Summary(kit.Must(chain.Verify(t.Context(), presentation, tip.CID, options)))
}

func TestARevocationBesideAChainCountsEvenIfItCannotBeChecked(t *testing.T) {
	const unknown = "incomplete revocations_unknown"
	root := app.Give(job, readFiles)
	tip := job.Give(wallet, readFiles, root)
	stranger := kit.App("stranger")
	absent := kit.Line("absent", 1)
	later := app.Draft(app, "ucan/revoke ucan:"+root.String())
	later.NotBefore = new(time.Now().Add(time.Hour))
	for name, c := range map[string]struct {
		revocation *kit.Token
		limits     chain.Limits
		want       string
	}{
		"one that holds":       {app.Revoke(root), chain.Limits{}, "invalid revoked"},
		"a forgery":            {app.Forger().Revoke(root), chain.Limits{}, "valid"},
		"a stranger's":         {stranger.Revoke(root), chain.Limits{}, "valid"},
		"one that starts late": {app.Sign(later, root), chain.Limits{}, "valid"},
		"a large one":          {jwtRevocation(app, app.DID, root, 4000), chain.Limits{Block: 2000}, unknown},
		"a stranger's large":   {jwtRevocation(stranger, stranger.DID, root, 4000), chain.Limits{Block: 2000}, "valid"},
		"one with many grants": {app.Revoke(root, "a/b app://a", "a/b app://b"), chain.Limits{Abilities: 2}, unknown},
		"one of an absent too": {app.Revoke(root, "ucan/revoke ucan:"+absent.String()), chain.Limits{}, unknown},
	} {
		car := func(tips ...*kit.Token) string { return base64.StdEncoding.EncodeToString(kit.CAR(tips...)) }
		for form, input := range map[string]string{
			"a CAR": car(tip, c.revocation), "two lines": car(tip) + "\n" + car(c.revocation),
		} {
			t.Run(name+" in "+form, func(t *testing.T) {
				n := open(t, func(settings *config.Config) { settings.Limits = config.Limits(c.limits) })
				expect(t, libraryVerdict(t, []byte(input), tip, c.limits), c.want)
				expect(t, kit.Summary(verifyBytes(n, []byte(input), offline)[0]), c.want)

				request := node.Request{Audience: wallet.DID, Resource: "app://files/a", Ability: "crud/read"}
				for range 2 { // the second may come from a cache
					verdict := kit.Must(n.AuthorizeText(t.Context(), input, request, node.Options{Offline: true, Roots: []string{app.DID}}))
					expect(t, kit.Summary(verdict), c.want)
				}

				result := importBytes(n, []byte(input), offline)[0]
				expect(t, kit.Summary(result.Verdict), c.want)
				if result.Stored != (c.want != unknown) {
					t.Errorf("whether it was stored is %v", result.Stored)
				}
				expect(t, summaryOf(n, tip, offline), strings.Replace(c.want, unknown, "incomplete missing_proof", 1))
			})
		}
	}
}

func TestARevocationIsNotTakenForAStrangersWhenALimitEndsTheSearchForItsIssuer(t *testing.T) {
	target := app.Give(job, readFiles)
	var targets []*kit.Token
	for i := range 40 {
		targets = append(targets, app.Give(job, fmt.Sprint(readFiles, i)))
	}
	targets = append(targets, target)
	var grants []string
	for _, each := range targets {
		grants = append(grants, "ucan/revoke ucan:"+each.String())
	}
	input := kit.CAR(target, app.Sign(app.Draft(app, strings.Join(grants, "; ")), targets...))
	expect(t, libraryVerdict(t, input, target, chain.Limits{}), "invalid revoked")
	for name, limits := range map[string]chain.Limits{
		"tokens": {Tokens: 2}, "chain_bytes": {ChainBytes: 1000}, "compared_bytes": {ComparedBytes: 2000},
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, libraryVerdict(t, kit.CAR(target), target, limits), "valid")
			expect(t, libraryVerdict(t, input, target, limits), "incomplete revocations_unknown")
			n := open(t, func(settings *config.Config) { settings.Limits = config.Limits(limits) })
			importBytes(n, input, offline)
			expect(t, summaryOf(n, target, offline), "incomplete missing_proof")
		})
	}
}

func TestARevocationWithADIDPastTheLimitKeepsItsTargetFromBeingValid(t *testing.T) {
	target := app.Give(job, readFiles)
	payload := fmt.Sprintf(`{"iss":%q,"aud":%q,"exp":null,"prf":[],"att":[{"with":"ucan:%s","can":"ucan/revoke"}]}`,
		app.DID, "did:web:"+strings.Repeat("x", 3000), target)
	input := kit.CAR(target, app.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"0.9.1"}`, payload, target))
	expect(t, libraryVerdict(t, input, target, chain.Limits{DID: 4000}), "invalid revoked")
	expect(t, libraryVerdict(t, input, target, chain.Limits{}), "incomplete revocations_unknown")
}

func TestARevocationThatNeedsAKeyOrAnEndpointKeepsItsTargetFromBeingValid(t *testing.T) {
	const site = "did:web:example.com"
	safe := kit.ContractWallet("safe")
	bySite := job.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"0.9.1"}`,
		fmt.Sprintf(`{"iss":%q,"aud":%q,"exp":null,"prf":[],"att":[{"with":"app://other/","can":"crud/read"}]}`, site, app.DID))
	bySafe := safe.Give(app, "crud/read app://other/")
	// The tip grants what is its issuer's own, so it is valid whatever its parents are.
	tip := app.Give(job, "crud/read "+app.DID, bySite, bySafe)
	for _, revocation := range []*kit.Token{jwtRevocation(job, site, tip, 0), safe.Revoke(tip)} {
		n := open(t)
		expect(t, kit.Summary(verifyBytes(n, kit.CAR(tip), offline)[0]), "valid !unused_proof")
		result := importBytes(n, kit.CAR(tip, revocation), offline)[0]
		expect(t, kit.Summary(result.Verdict), "incomplete revocations_unknown !unused_proof")
		expect(t, summaryOf(n, tip, offline), "incomplete missing_proof")
	}
}

func TestAnotherRevocationDoesNotStoreAsValidWhatAnUncheckedOneNames(t *testing.T) {
	parent := app.Give(job, readFiles)
	child := job.Give(wallet, readFiles, parent)
	unchecked := jwtRevocation(app, app.DID, parent, 4000)
	for want, revoker := range map[string]kit.Actor{"incomplete missing_proof": job, "incomplete revocations_unknown": app} {
		for _, tips := range [][]*kit.Token{{parent, unchecked, revoker.Revoke(child)}, {child, unchecked, revoker.Revoke(child)}} {
			n := open(t, func(c *config.Config) { c.Limits.Block = 2000 })
			if results := importBytes(n, kit.CAR(tips...), offline); results[0].Stored || !results[2].Stored {
				t.Errorf("got %+v", results)
			}
			expect(t, summaryOf(n, parent, offline), want)
			if got := summaryOf(n, child, offline); !strings.Contains(got, "revoked") {
				t.Errorf("the child is %s", got)
			}
		}
	}
}

func TestAnImportThatStopsHalfwayLeavesNoTargetWithoutItsRevocation(t *testing.T) {
	root := app.Give(job, readFiles)
	tips := []*kit.Token{root}
	for i := range 5000 { // more than one write takes
		tips = append(tips, app.Give(job, fmt.Sprint(readFiles, i)))
	}
	n, stop := open(t), errors.New("stop")
	err := n.Import(t.Context(), bytes.NewReader(kit.CAR(append(tips, app.Revoke(root))...)), offline,
		func(node.Batch[node.Imported]) error { return stop })
	if !errors.Is(err, stop) {
		t.Fatal(err)
	}
	expect(t, summaryOf(n, root, offline), "invalid revoked")
}

func TestTheLibraryHeedsARevocationThatStartsBetweenTwoVerdicts(t *testing.T) {
	root := app.Give(job, readFiles)
	draft := app.Draft(app, "ucan/revoke ucan:"+root.String())
	draft.NotBefore = new(time.Now().Add(time.Hour))
	presentation := kit.Must(bundle.Read(bytes.NewReader(kit.CAR(root, app.Sign(draft, root))), chain.Options{}))
	for i, want := range []string{"valid", "invalid revoked"} {
		options := chain.Options{At: time.Now().Add(time.Duration(i) * 2 * time.Hour)}
		expect(t, kit.Summary(kit.Must(chain.Verify(t.Context(), presentation, root.CID, options))), want)
	}
}

// interlude runs when a reader gets to it.
type interlude func()

func (i interlude) Read([]byte) (int, error) {
	i()
	return 0, io.EOF
}

func TestAReplicaHeedsWhatBecamePendingWithATokenAfterItsCallBegan(t *testing.T) {
	database := kit.SharedDatabase(t)
	shared := func(c *config.Config) { c.Store.URL = database }
	asked, other := openIn(t, t.TempDir(), shared), openIn(t, t.TempDir(), shared)
	safe := kit.ContractWallet("safe")
	tip := app.Give(job, "crud/read "+app.DID, safe.Give(app, "crud/read app://other/"))
	revocation := safe.Revoke(tip)
	var blocks []chain.Block
	for _, token := range kit.All(revocation) {
		blocks = append(blocks, token.Block)
	}
	var backup bytes.Buffer
	kit.Must(0, bundle.WriteBackup(&backup, bundle.CARv1, []cid.Cid{tip.CID}, []cid.Cid{revocation.CID}, bundle.Each(blocks)))

	restore := interlude(func() { importBytes(other, backup.Bytes(), offline) })
	var verdicts []*node.Verdict
	kit.Must(0, asked.Verify(t.Context(), io.MultiReader(restore, strings.NewReader(tip.String())), offline, gather(&verdicts)))
	expect(t, kit.Summary(verdicts[0]), "incomplete revocations_unknown !unused_proof")
}
