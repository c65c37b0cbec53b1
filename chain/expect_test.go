package chain_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func signInFor(domain string, from, to kit.Actor, notation string, parents ...*kit.Token) *kit.Token {
	draft := from.Draft(to, notation, parents...)
	draft.Domain = domain
	return from.Sign(draft, parents...)
}

func TestDomains(t *testing.T) {
	for want, pairs := range map[string]string{
		"valid": "a.example=A.Example https://a.example=a.example a.example=HTTPS://a.example http://a.example:80=http://A.example:80",
		"invalid unexpected_value": "http://a.example=a.example a.example=http://a.example a.example:8443=a.example a.example.b=a.example " +
			"K.example=k.example https://https://a.example=https://a.example https://http://a.example=http://a.example a.example/A=a.example/a",
	} {
		for both := range strings.FieldsSeq(strings.ReplaceAll(pairs, "K.", "\u212a.")) {
			signed, asked, _ := strings.Cut(both, "=")
			tip := wallet.SignText(strings.Replace(signInText("Hi", ""), "example.com", signed, 1))
			expect(t, verify(tip, chain.Options{Domain: asked}), want)
			expect(t, verify(tip, chain.Options{RootDomains: []string{"other.example", asked}}), want)
		}
	}
}

func TestRootDomainHoldsForEveryPathUsed(t *testing.T) {
	second := kit.Wallet("second")
	ours, theirs, none := signInFor("a.example", wallet, app, "a/b x:"), signInFor("b.example", wallet, app, "a/b x:; a/b y:"), stranger.Give(app, "a/b x:")
	below := func(domain string, root *kit.Token) *kit.Token {
		return app.Give(job, "a/b x:", signInFor(domain, second, app, "a/b x:", root))
	}
	const refused = "invalid unexpected_value"
	for name, c := range map[string]struct {
		tip  *kit.Token
		want string
	}{
		"ours":                     {app.Give(job, "a/b x:", ours), "valid"},
		"theirs":                   {app.Give(job, "a/b x:", theirs), refused},
		"no sign-in":               {app.Give(job, "a/b x:", none), refused},
		"ours after a bare path":   {app.Give(job, "a/b x:", none, ours), "valid"},
		"one grant by theirs":      {app.Give(job, "a/b x:; a/b y:", ours, theirs), refused},
		"ours as a decoy":          {app.Give(job, "a/b z:", ours, stranger.Give(app, "a/b z:")), refused},
		"the tip owns it":          {app.Give(job, "a/b "+app.DID, ours), refused},
		"ours under a key":         {below("a.example", stranger.Give(second, "a/b x:")), "valid"},
		"ours under theirs":        {below("a.example", signInFor("b.example", wallet, second, "a/b x:")), refused},
		"theirs under ours":        {below("b.example", signInFor("a.example", wallet, second, "a/b x:")), refused},
		"no grants, on ours":       {app.Give(job, "", ours), "valid"},
		"no grants, on no sign-in": {app.Give(job, "", none), refused},
		"no grants or proofs":      {app.Give(job, ""), refused},
		"a revocation":             {app.Revoke(app.Give(job, "a/b x:", ours)), refused},
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, verify(c.tip, chain.Options{RootDomains: []string{"a.example"}}), c.want)
		})
	}
	options := atNow(chain.Options{RootDomains: []string{"a.example"}, Roots: []string{wallet.DID[len("did:pkh:eip155:1:"):], stranger.DID}})
	for parent, want := range map[*kit.Token]string{ours: "valid", theirs: refused, none: refused} {
		request := chain.Request{Audience: job.DID, Resource: "x:", Ability: "a/b"}
		expect(t, kit.Must(load(app.Give(job, "a/b x:", parent)).Authorize(t.Context(), request, options)), want)
	}
}

func TestMaxAge(t *testing.T) {
	options := chain.Options{MaxAge: 2 * time.Hour, Skew: time.Minute}
	for notation, want := range map[string]string{"iat=0": "valid", "iat=-2": "valid", "iat=-3": "invalid expired"} {
		expect(t, verify(wallet.Give(app, "a/b x:; "+notation), options), want)
	}
	if got := verify(wallet.Give(app, "a/b x:; iat=1"), options); got.Status != chain.Invalid || got.Problems[0].Code != chain.Expired {
		t.Errorf("a time in the future gives %v", got.Problems)
	}
	expect(t, verifyJSON(signedPair(phantom.Text("")), options), "invalid expired")
}
