package chain_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var wallet, app, job, stranger = kit.Wallet("wallet"), kit.App("app"), kit.App("job"), kit.App("stranger")

func atNow(options chain.Options) chain.Options {
	if options.At.IsZero() {
		options.At = kit.Now
	}
	return options
}

func load(tip *kit.Token) *chain.Chain {
	return kit.Must(chain.Load(context.Background(), kit.Holding(tip), tip.CID, chain.Options{}))
}

func verify(tip *kit.Token, options chain.Options) *chain.Verdict {
	return kit.Must(chain.Verify(context.Background(), kit.Holding(tip), tip.CID, atNow(options)))
}

func expect(t *testing.T, verdict *chain.Verdict, want string) {
	t.Helper()
	if got := kit.Summary(verdict); got != want {
		t.Errorf("got %q, want %q; problems: %.600s", got, want, fmt.Sprint(verdict.Problems))
	}
}

// without leaves some of a token's links out of every source.
func without(t *kit.Token, absent ...*kit.Token) *kit.Token {
	return &kit.Token{Block: t.Block, Links: slices.DeleteFunc(slices.Clone(t.Links), func(link *kit.Token) bool { return slices.Contains(absent, link) })}
}

func TestRules(t *testing.T) {
	root := wallet.Give(app, "crud/* x:/")
	expired, other := wallet.Give(app, "crud/* x:/; exp=-1"), wallet.Give(app, "msg/send y:")
	owned := chain.Options{Owners: chain.Owners{"x:/": {wallet.DID}, "x:/app/": {app.DID}, "x:/nobody/": {}}}
	rooted := chain.Options{Roots: []string{strings.ToLower(wallet.DID)}}
	for name, c := range map[string]struct {
		tip     *kit.Token
		options chain.Options
		want    string
	}{
		"5: valid at nbf":                 {app.Give(job, "a/b x:; nbf=0"), chain.Options{}, "valid"},
		"5: expired at exp":               {app.Give(job, "a/b x:; exp=0"), chain.Options{}, "invalid expired"},
		"5: skew stretches the end":       {app.Give(job, "a/b x:; exp=0"), chain.Options{Skew: time.Second}, "valid"},
		"5: and the start":                {app.Give(job, "a/b x:; nbf=1"), chain.Options{Skew: time.Hour}, "valid"},
		"5: iat is no bound":              {wallet.Give(app, "a/b x:; iat=1"), chain.Options{}, "valid !issued_in_future"},
		"5: unless strict":                {wallet.Give(app, "a/b x:; iat=1"), chain.Options{Strict: true}, "invalid issued_in_future"},
		"7: another chain id":             {wallet.Give(job, "a/b x:", app.Give(kit.Actor{DID: wallet.Key.Account("10")}, "a/b x:")), chain.Options{}, "invalid principal_mismatch"},
		"8: ucan:* passes what it holds":  {job.Give(stranger, "crud/read x:/a", app.Give(job, "* ucan:*", root)), rooted, "valid"},
		"8: and no more":                  {job.Give(stranger, "crud/read z:", app.Give(job, "* ucan:*", root)), chain.Options{}, "invalid escalation"},
		"8: and what it owns":             {job.Give(stranger, "a/b "+app.DID, app.Give(job, "* ucan:*")), chain.Options{}, "valid"},
		"8: within its abilities":         {job.Give(stranger, "crud/write x:/a", app.Give(job, "crud/read ucan:*", root)), chain.Options{}, "invalid escalation"},
		"8: and its caveats":              {job.Give(stranger, "crud/read x:/a", app.Give(job, `* ucan:* {"a":1}`, root)), chain.Options{}, "invalid escalation"},
		"10: [] needs no cover":           {app.Give(job, "crud/read x:/a; a/b z: none", root), chain.Options{}, "valid"},
		"11: a second parent serves":      {app.Give(job, "crud/read x:/a", expired, root), chain.Options{}, "valid !unused_proof"},
		"11: strictly not":                {app.Give(job, "crud/read x:/a", expired, root), chain.Options{Strict: true}, "invalid unused_proof"},
		"11: a sound spare is quiet":      {app.Give(job, "crud/read x:/a", other, root), chain.Options{Strict: true}, "valid"},
		"11: the broken parent is blamed": {app.Give(job, "crud/read x:/a; exp=1", other, expired), chain.Options{}, "invalid expired !outlives_parent"},
		"11: an absent one might serve":   {without(app.Give(job, "crud/read x:/a", expired, root), root), chain.Options{}, "incomplete missing_proof !unused_proof"},
		"11: but not an expired tip":      {app.Give(job, "crud/read x:/a; exp=0", root).Alone(), chain.Options{}, "invalid expired missing_proof"},
		"11: no grant needs every proof":  {app.Give(job, "", root, expired), chain.Options{}, "invalid expired !outlives_parent"},
		"11: as does ucan:* alone":        {app.Give(job, "* ucan:*", root).Alone(), chain.Options{}, "incomplete missing_proof"},
		"11: whose grants must hold":      {job.Give(stranger, "", app.Give(job, "a/b z:", root)), chain.Options{}, "invalid escalation"},
		"11: and be from a given root":    {job.Give(stranger, "", app.Give(job, "")), rooted, "invalid untrusted_root"},
		"13: a pattern's owner":           {app.Give(job, "crud/read x:/a", root), owned, "valid"},
		"13: the longest pattern decides": {job.Give(stranger, "a/b x:/app/1", app.Give(job, "a/b x:/app/")), owned, "valid"},
		"13: not a broader one higher up": {job.Give(stranger, "a/b x:/app/1", wallet.Give(job, "a/b x:/")), owned, "invalid untrusted_root"},
		"13: a pattern without owners":    {wallet.Give(job, "a/b x:/nobody/1"), owned, "invalid untrusted_root"},
		"13: unsafe has no owner":         {app.Give(job, "a/b x:/app/../1"), owned, "invalid untrusted_root"},
		"13: roots replace patterns":      {app.Give(job, "a/b x:/app/1"), chain.Options{Owners: owned.Owners, Roots: rooted.Roots}, "invalid untrusted_root"},
		"13: a DID URL is its DID's":      {app.Give(job, "a/b "+app.DID+"/files?x#y"), chain.Options{}, "valid"},
		"13: not a root's":                {wallet.Give(job, "a/b "+app.DID), rooted, "invalid untrusted_root"},
		"13: in any letter case":          {wallet.Give(job, "a/b DID"+app.DID[3:]), rooted, "invalid untrusted_root"},
		"13: roots limit DID owners":      {app.Give(job, "a/b "+app.DID), rooted, "invalid untrusted_root"},
		"14: nobody has said":             {stranger.Give(job, "a/b z:"), owned, "valid"},
		"expected audience":               {root, chain.Options{Audience: job.DID}, "invalid principal_mismatch"},
		"expected domain":                 {root, chain.Options{Domain: "evil.example"}, "invalid unexpected_value"},
		"expected nonce":                  {root, chain.Options{Nonce: "other"}, "invalid unexpected_value"},
		"all as expected":                 {root, chain.Options{Audience: app.DID + "#key", Domain: "example.com", Nonce: "testnonce"}, "valid"},
		"15: by an ancestor":              {wallet.Revoke(app.Give(job, "crud/read x:/", root)), chain.Options{}, "valid"},
		"15: by the audience":             {job.Revoke(app.Give(job, "crud/read x:/", root)), chain.Options{}, "invalid principal_mismatch"},
		"15: of a forgery":                {app.Revoke(app.Forger().Give(job, "a/b x:")), chain.Options{}, "invalid bad_signature"},
		"15: through a forgery":           {wallet.Revoke(job.Give(app, "a/b x:", app.Forger().Give(job, "a/b x:", root))), chain.Options{}, "invalid bad_signature"},
		"15: with proofs":                 {app.Give(app, "ucan/revoke ucan:"+root.String(), root), chain.Options{}, "invalid escalation unsupported"},
		"15: inside the chain it revokes": {app.Give(job, "crud/read x:/a", root, wallet.Revoke(root)), chain.Options{}, "invalid revoked !unused_proof"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, verify(c.tip, c.options), c.want) })
	}
}

func TestVerdictTracesEachAlternativeAndNarrowsTheWindow(t *testing.T) {
	first, second := wallet.Give(app, `a/b x: {"n":1}; exp=5`), stranger.Give(app, `a/b x: {"n":2}; nbf=-2; exp=3`)
	tip := app.Give(job, `a/b x: {"n":1} {"m":0,"n":1} {"n":2}; exp=4`, first, second, wallet.Give(app, "c/d y:; exp=1"))
	verdict := verify(tip, chain.Options{})
	expect(t, verdict, "valid !outlives_parent")
	got := string(kit.Must(json.Marshal(verdict.Grants)))
	want := fmt.Sprintf(`[{"resource":"x:","ability":"a/b","caveats":[{"n":1},{"m":0,"n":1}],"root":%q,"path":[%q,%q]},`+
		`{"resource":"x:","ability":"a/b","caveats":[{"n":2}],"root":%q,"path":[%[2]q,%[5]q]}]`, wallet.DID, tip, first, stranger.DID, second)
	if got != want {
		t.Errorf("grants are\n%s, want\n%s", got, want)
	}
	if !verdict.NotBefore.Equal(kit.Now.Add(-2*time.Hour)) || !verdict.Expires.Equal(kit.Now.Add(3*time.Hour)) {
		t.Errorf("the window is %v to %v", verdict.NotBefore, verdict.Expires)
	}
}

func TestAuthorizeSaysWhatFailed(t *testing.T) {
	tip := app.Give(job, `crud/read x:/a/; crud/update x:/a/ {"size":3,"status":"draft"}; a/b y:`,
		wallet.Give(app, "crud/* x:/"), wallet.Give(app, "a/b y:; exp=-1"))
	rooted := chain.Options{At: kit.Now, Roots: []string{wallet.DID}}
	for _, c := range []struct {
		ability, resource, context string
		options                    chain.Options
		code                       chain.Code
		says                       string
	}{
		{"crud/read", "x:/a/1", "", rooted, "", ""},
		{"crud/update", "x:/a/1", `{"status":"draft","size":3.0,"more":1}`, rooted, "", ""},
		{"crud/read", "x:/b/1", "", rooted, chain.NotGranted, "resource does not cover"},
		{"crud/read", "x:/a/../b", "", rooted, chain.NotGranted, "unsafe"},
		{"crud/delete", "x:/a/1", "", rooted, chain.NotGranted, "ability does not cover"},
		{"crud/update", "x:/a/1", `{"status":"final","size":3}`, rooted, chain.NotGranted, `field "status" must be "draft" and is "final"`},
		{"a/b", "y:", "", rooted, chain.Expired, "expired 1 hour earlier"},
		{"crud/read", "x:/a/1", "", chain.Options{At: kit.Now}, chain.UntrustedRoot, "nobody has said who owns it"},
		{"crud/read", "x:/a/1", "", chain.Options{At: kit.Now, Roots: []string{stranger.DID}}, chain.UntrustedRoot, "belongs to " + stranger.DID},
	} {
		request := chain.Request{Audience: job.DID, Resource: c.resource, Ability: c.ability, Context: json.RawMessage(c.context)}
		verdict := kit.Must(load(tip).Authorize(t.Context(), request, c.options))
		if c.code == "" {
			if verdict.Status != chain.Valid || len(verdict.Grants) != 1 || verdict.Grants[0].Root != wallet.DID || len(verdict.Grants[0].Path) != 2 {
				t.Errorf("%v: %s with grants %v", request, kit.Summary(verdict), verdict.Grants)
			}
		} else if verdict.Status != chain.Invalid || len(verdict.Problems) != 1 || verdict.Problems[0].Code != c.code || !strings.Contains(verdict.Problems[0].Message, c.says) {
			t.Errorf("%v: got %v, want %s saying %q", request, verdict.Problems, c.code, c.says)
		}
	}
	for _, bad := range []chain.Request{
		{Resource: "x:", Ability: "a/b"},
		{Audience: job.DID, Resource: "x:", Ability: "a/b", Context: json.RawMessage(`[]`)},
		{Audience: job.DID, Resource: "x:", Ability: "a/b", Context: json.RawMessage(`{"a":1,"a":2}`)},
	} {
		if _, err := load(tip).Authorize(t.Context(), bad, rooted); err == nil {
			t.Errorf("%v was judged", bad)
		}
	}
}

func TestAdmit(t *testing.T) {
	root, forged := wallet.Give(app, "a/b x:"), wallet.Forger().Give(app, "a/b x:")
	futile := wallet.Give(app, "a/b x:; ucan/revoke ucan:"+forged.String())
	for name, c := range map[string]struct {
		tip                 *kit.Token
		storable            bool
		tokens, revocations int
	}{
		"escalation":              {app.Give(job, "c/d x:", root), true, 2, 0},
		"a spare forgery":         {app.Give(job, "a/b x:", forged, root), true, 2, 0},
		"a needed forgery":        {app.Give(job, "a/b x:", forged), false, 1, 0},
		"expired and misaligned":  {job.Give(app, "a/b x:; exp=0", root), false, 2, 0},
		"an expired revocation":   {wallet.Revoke(root, "exp=-1"), true, 2, 1},
		"an early one":            {wallet.Revoke(root, "nbf=1"), false, 0, 0},
		"one without its target":  {wallet.Revoke(root).Alone(), false, 0, 0},
		"a parent that is futile": {app.Give(job, "a/b x:", futile), true, 2, 0},
	} {
		t.Run(name, func(t *testing.T) {
			loaded := load(c.tip)
			verdict, storable, err := loaded.Admit(t.Context(), atNow(chain.Options{}))
			tokens, revocations := loaded.Holdings(atNow(chain.Options{}))
			if err != nil || storable != c.storable || len(tokens) != c.tokens || len(revocations) != c.revocations {
				t.Errorf("%v: storable %v, %d tokens, %d revocations, %v", verdict.Problems, storable, len(tokens), len(revocations), err)
			}
		})
	}
}

type sourceFunc func(want []cid.Cid) ([]chain.Block, error)

func (f sourceFunc) Blocks(_ context.Context, want []cid.Cid) ([]chain.Block, error) { return f(want) }

func TestFetchAsksForSiblingsTogetherAndNeverForAForgery(t *testing.T) {
	a, b, hidden := wallet.Give(app, "a/b x:"), wallet.Give(app, "a/b y:"), wallet.Give(stranger, "a/b z:")
	tip := app.Give(job, "a/b x:; a/b y:", a, b, stranger.Forger().Give(app, "a/b z:", hidden))
	var asked []int
	loaded := load(tip.Alone())
	kit.Must(0, loaded.Fetch(t.Context(), sourceFunc(func(want []cid.Cid) ([]chain.Block, error) {
		asked = append(asked, len(want))
		return kit.Holding(tip).Blocks(t.Context(), want)
	})))
	if !slices.Equal(asked, []int{3}) || !slices.Equal(loaded.Missing(), []string{hidden.String()}) {
		t.Errorf("asked for %v, and still lacks %v", asked, loaded.Missing())
	}
}

func TestASourceIsNotTrusted(t *testing.T) {
	narrow, broad := wallet.Give(app, "a/b x:"), wallet.Give(app, "*/* x:")
	tip := app.Give(job, "c/d x:", narrow)
	source := kit.Holding(tip)
	source[narrow.CID] = chain.Block{CID: narrow.CID, Data: broad.Data}
	expect(t, kit.Must(chain.Verify(t.Context(), source, tip.CID, atNow(chain.Options{}))), "invalid malformed")

	for _, weak := range []cid.Prefix{
		{Version: 1, Codec: cid.DagCBOR, MhType: multihash.SHA2_256, MhLength: 4},
		{Version: 1, Codec: cid.DagCBOR, MhType: multihash.SHA1, MhLength: -1},
	} {
		parent := &kit.Token{Block: chain.Block{CID: kit.Must(weak.Sum(narrow.Data)), Data: narrow.Data}}
		expect(t, verify(app.Give(job, "a/b x:", parent), chain.Options{}), "invalid unsupported")
	}
}

type brokenRecord struct{}

func (brokenRecord) RevokedBy(context.Context, chain.SignedKey) (cid.Cid, error) {
	return cid.Undef, errors.New("disk on fire")
}

func TestNoVerdictWithoutATimeOrTheRevocations(t *testing.T) {
	loaded := load(wallet.Give(app, "a/b x:"))
	for _, options := range []chain.Options{{}, {At: kit.Now, Revocations: brokenRecord{}}} {
		if verdict, err := loaded.Verify(t.Context(), options); err == nil {
			t.Errorf("got %s", kit.Summary(verdict))
		}
	}
}

func TestRehearseRefusesWhatExceedsItsParent(t *testing.T) {
	root := wallet.Give(app, "crud/* x:/; exp=2")
	for notation, want := range map[string]chain.Code{
		"crud/read x:/a; exp=2": "", "crud/read y:; exp=2": chain.Escalation, "crud/read x:/a; exp=3": chain.OutlivesParent,
	} {
		message := kit.Must(app.Draft(job, notation, root).Message(chain.Limits{}))
		var got chain.Code
		for _, p := range kit.Must(chain.Rehearse(t.Context(), kit.Holding(root), message, atNow(chain.Options{}))) {
			got += p.Code
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", notation, got, want)
		}
	}
}
