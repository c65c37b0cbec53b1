package chain_test

import (
	"maps"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestAResourceThatAServerCouldReadAsAnothersHasNoOwner(t *testing.T) {
	const site = "https://x.example/"
	owners := chain.Owners{
		site: {app.DID}, site + "private/": {job.DID}, site + "private/open/*": {app.DID}, site + "key.pem": {job.DID}, site + "café/": {job.DID},
		site + "doc?id=1": {job.DID}, site + "Twin/": {job.DID}, site + "twin/": {stranger.DID}, "https://y.example/only/": {job.DID},
	}
	for want, resources := range map[string]string{
		app.DID:      "/ /public/a%20b /privateer /a/private/ /a?next=/private/ /private/open/x /key.pem2 /doc?id=2 /doc?id=12 /doc?x&xid=1 /ｆull/…/x /a//b /a;v=1/b " + app.DID + "/a/b#c",
		job.DID:      "/private/ /private/x /private/%41 /private//x /key.pem /doc?id=1 /Twin/a",
		stranger.DID: "/twin/a",
		"": "/%70rivate/x /private%2Fx //private/x /private;v=1/x /;v/private/x /;a%2Fb/private/x /private%3Bx/y /PRIVATE/x /private./x /private%20/x " +
			"/private /private?x /private#x /%2570rivate/x /ｐrivate/x /cafe%CC%81/x /key.pem?x /key.pem/ /Key.pem /key.pem::$DATA /doc?id=%31 /private/%6Fpen/x /TWIN/a " +
			"/doc?id=1&x /doc?x&id=1 /doc?x;id=1 /a/..%20/private/x /private/．．/x /private/x／..／..／y " + app.DID + "/．．/x " + app.DID + "/..%20/x " +
			"HTTPS://X.EXAMPLE/private/x https://x.example:443/private/x https://u@x.example./private/x https://y.example/a/../only/x https://y.example\\only\\x " +
			app.DID + "/../" + job.DID + "/x " + app.DID + "/%2e%2e/" + job.DID + " " + app.DID + "/a\\..\\..\\b",
	} {
		for resource := range strings.FieldsSeq(resources) {
			if rest, isPath := strings.CutPrefix(resource, "/"); isPath {
				resource = site + rest
			}
			for _, actor := range []string{app.DID, job.DID, stranger.DID} {
				if owners.Owns(actor, resource) != (actor == want) {
					t.Errorf("%s: whether %s owns it is %v", resource, actor, actor != want)
				}
			}
			if want == "" { // nor may it pass for one whose owner nobody has named
				expect(t, verify(wallet.Give(app, "a/b "+resource), chain.Options{Owners: owners}), "invalid untrusted_root")
			}
		}
	}
}

func TestNoTipStandsOnARevocationOnceOwnersAreConfigured(t *testing.T) {
	revocation := stranger.Revoke(stranger.Give(app, "a/b x:"))
	tip := stranger.Give(app, "", revocation)
	expect(t, verify(tip, chain.Options{Owners: chain.Owners{"x:": {wallet.DID}}}), "invalid untrusted_root")
}

func TestEachDIDOwnsTheFolderThatIsNamedAfterIt(t *testing.T) {
	const site = "https://x.example/"
	account := chain.Principal(wallet.DID)
	address, banned := account[len(account)-42:], kit.Wallet("banned").DID
	owners := chain.Owners{
		site: {job.DID}, site + "users/{owner}/": {"{owner}"}, site + "users/{owner}/audit/": {stranger.DID},
		site + "users/" + banned + "/": {}, site + "cards/{owner}": {"{owner}"},
	}
	fill := strings.NewReplacer("APP", app.DID, "ESCAPED", strings.ReplaceAll(app.DID, ":", "%3A"), "WALLET", wallet.DID, "ACCOUNT", account,
		"ADDRESS", address, "BANNED", banned, "LOWER", strings.ToLower(banned))
	for want, paths := range map[string]string{
		app.DID:      "users/APP/ users/APP/a/b users/ESCAPED/a users/APP/ACCOUNT/a cards/APP",
		account:      "users/WALLET/a users/ACCOUNT/a users/ADDRESS/a",
		job.DID:      "users/ users/index.html users/bob/a users/{owner}/a other/APP/a cards/APP/a",
		stranger.DID: "users/APP/audit/a",
		"": "users/APP users/APP/../ACCOUNT/a users/APP/%2e%2e/x users/APP;x/a users/APP#x/a users/APP?x/a users/APP%2Fa/b USERS/APP/a %75sers/APP/a " +
			"users//APP/a users/%64id:key:z/a users/APP/AUDIT/a users/BANNED/a users/LOWER/a users/did:web:a%3Ab/a cards/APP/ cards/APP?x",
	} {
		for path := range strings.FieldsSeq(paths) {
			for _, actor := range []string{app.DID, job.DID, stranger.DID, account, banned, "did:web:a:b", "did:web:a%3Ab", "{owner}"} {
				if resource := site + fill.Replace(path); owners.Owns(actor, resource) != (actor == want) {
					t.Errorf("%s: whether %s owns it is %v", path, actor, actor != want)
				}
			}
		}
	}
	expect(t, verify(wallet.Give(app, "a/b "+site+"users/"+wallet.DID+"/"), chain.Options{Owners: owners}), "valid")
	expect(t, verify(wallet.Give(app, "a/b "+site+"users/"+app.DID+"/"), chain.Options{Owners: owners}), "invalid untrusted_root")
}

func TestAnExactPatternHasNoSayOverTheFolderOfThatName(t *testing.T) {
	const site = "https://x.example/"
	home := site + "users/" + app.DID
	for name, owners := range map[string]chain.Owners{
		"a folder each":     {site + "users/{owner}/": {"{owner}"}},
		"within a site":     {site: {job.DID}, site + "users/{owner}/*": {"{owner}"}},
		"with an audit log": {site + "users/{owner}/": {"{owner}"}, site + "users/{owner}/audit/": {job.DID}},
		"with a closed one": {site + "users/{owner}/": {"{owner}"}, site + "users/{owner}/audit/": {}},
		"with no wildcard":  {site: {job.DID}, home + "/": {app.DID}, home + "/audit/": {job.DID}},
	} {
		for _, exact := range []string{home, home + "/audit", home + "/AUDIT", strings.ToLower(home), site + "users"} {
			for _, given := range []string{app.DID, job.DID, stranger.DID} {
				withExact := maps.Clone(owners)
				withExact[exact] = []string{given}
				if !withExact.Owns(given, exact) {
					t.Errorf("%s: the pattern %s does not cover itself", name, exact)
				}
				for _, resource := range []string{home + "/x", home + "/audit/log", home + "/AUDIT/log"} {
					for _, actor := range []string{app.DID, job.DID, stranger.DID} {
						if withExact.Owns(actor, resource) != owners.Owns(actor, resource) {
							t.Errorf("%s: the pattern %s changes whether %s owns %s", name, exact, actor, resource)
						}
					}
				}
			}
		}
	}
}

func TestAPatternThatIsOnlyLikeAWildcardsDoesNotHandItsFilesToAWiderOne(t *testing.T) {
	const users = "https://x.example/users/"
	home := users + app.DID
	for _, c := range []struct{ name, template, literal, resource, want string }{
		{"the same folder", "/audit/", "/audit/*", "/audit/log", stranger.DID},
		{"the same file", "/audit", "/audit", "/audit", stranger.DID},
		{"a folder beside a file", "/audit", "/audit/", "/audit", job.DID},
		{"other letter case", "/audit/", "/AUDIT/", "/audit/log", ""},
		{"a doubled slash", "/audit/", "//audit/", "/audit/log", ""},
	} {
		owners := chain.Owners{
			users + "{owner}/":             {"{owner}"},
			users + "{owner}" + c.template: {job.DID},
			home + c.literal:               {stranger.DID},
		}
		for _, actor := range []string{app.DID, job.DID, stranger.DID} {
			if got := owners.Owns(actor, home+c.resource); got != (actor == c.want) {
				t.Errorf("%s: whether %s owns it is %v", c.name, actor, got)
			}
		}
	}
}

func TestTheNarrowerOfTwoPatternsOfOneLengthDecides(t *testing.T) {
	owners := chain.Owners{"app://a/*": {app.DID}, "app://a//": {job.DID}}
	for range 64 { // a map's order differs from one time to the next
		if !owners.Owns(job.DID, "app://a//x") {
			t.Fatal("the wider pattern decided")
		}
	}
}

func TestAGrantDoesNotBorrowTheOwnersOfTheGrantBesideIt(t *testing.T) {
	odd := app.DID + " or " + job.DID
	for _, folder := range []string{"app://files/", "web://files/"} { // one sorts before the DID, and one after
		options := chain.Options{Owners: chain.Owners{folder: {app.DID, job.DID}}}
		alone := grantAsJWT(app, stranger, map[string]string{folder + "a": "a/b"})
		expect(t, verify(alone, options), "valid")

		both := grantAsJWT(app, stranger, map[string]string{folder + "a": "a/b", odd: "a/b"})
		verdict := verify(both, options)
		expect(t, verdict, "invalid untrusted_root")
		for _, problem := range verdict.Problems {
			if strings.Contains(problem.Message, folder) {
				t.Errorf("the owner's own grant is refused: %s", problem.Message)
			}
		}
	}
}
