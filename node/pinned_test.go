package node_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

const site = "did:web:example.com"

var (
	siteKey = kit.App("site")
	pinning = node.Options{Offline: true, DIDKeys: []string{site + "=" + siteKey.DID}}
)

func pinned(key kit.Actor) func(*config.Config) {
	return func(c *config.Config) { c.Keys = map[string][]string{site: {key.DID}} }
}

func fromSite(to kit.Actor, ability, resource, proofs string, links ...*kit.Token) *kit.Token {
	return siteKey.JWT(`{"alg":"EdDSA","typ":"JWT"}`, fmt.Sprintf(
		`{"ucv":"0.10.0","iss":%q,"aud":%q,"exp":null,"cap":{%q:{%q:[{}]}},"prf":[%s]}`, site, to.DID, resource, ability, proofs), links...)
}

// throughSite returns a chain from the wallet through the site and the app, and the site's revocation of its tip.
func throughSite() (tip, revocation *kit.Token) {
	top := wallet.Give(kit.Actor{DID: site}, "a/b x:")
	tip = app.Give(job, "a/b x:", fromSite(app, "a/b", "x:", `"`+top.String()+`"`, top))
	return tip, fromSite(app, "ucan/revoke", "ucan:"+tip.String(), "", tip)
}

// expectKept takes a node's chain through upkeep and a backup, with no option set, and returns the restored node.
func expectKept(t *testing.T, n *node.Node, tip *kit.Token, adjust ...func(*config.Config)) *node.Node {
	t.Helper()
	restored := open(t, adjust...)
	importBytes(restored, kit.Must(export(n, node.Selection{All: true})), offline)
	want := kit.Must(export(n, node.Selection{Tips: []cid.Cid{tip.CID}}))
	for _, n := range []*node.Node{n, restored} {
		collected, report := kit.Must(n.Collect(t.Context(), node.CollectOptions{})), kit.Must(n.Check(t.Context()))
		listed := kit.Must(n.List(t.Context(), node.Query{})).Tokens
		if collected.Blocks > 0 || !report.OK || report.Repaired > 0 || len(listed) != len(kit.All(tip)) {
			t.Errorf("collected %+v, checked %+v, listed %d", collected, report, len(listed))
		}
		expect(t, string(kit.Must(export(n, node.Selection{Tips: []cid.Cid{tip.CID}}))), string(want))
	}
	kit.Must(0, n.Remove(t.Context(), []cid.Cid{tip.CID}))
	if kit.Must(n.Collect(t.Context(), node.CollectOptions{})); n.Stats().Store.Tokens > 0 {
		t.Error("tokens outlive their root")
	}
	return restored
}

func TestAPinnedKeyCountsOnlyForWhoeverPinsIt(t *testing.T) {
	n := open(t)
	tip, _ := throughSite()
	if importBytes(n, kit.CAR(tip), offline)[0].Stored || !importBytes(n, kit.CAR(tip), pinning)[0].Stored {
		t.Fatal("it must be stored with its key, and only then")
	}
	for range 2 {
		expect(t, summaryOf(n, tip, pinning), "valid")
		expect(t, summaryOf(n, tip, offline), "invalid unsupported")
	}
	n.SetKeys(map[string][]string{site: {siteKey.DID}})
	expect(t, summaryOf(n, tip, offline), "valid")
	n.SetKeys(map[string][]string{site: {job.DID}})
	expect(t, summaryOf(n, tip, pinning), "valid")
	expect(t, summaryOf(n, tip, offline), "invalid bad_signature")
}

func TestATokenOutlivesItsPin(t *testing.T) {
	below, _ := throughSite()
	for _, tip := range []*kit.Token{below, below.Links[0]} {
		for want, settings := range map[string]func(*config.Config){"invalid unsupported": func(*config.Config) {}, "invalid bad_signature": pinned(job)} {
			n := open(t, settings)
			importBytes(n, kit.CAR(tip), pinning)
			restored := expectKept(t, n, tip, settings)
			expect(t, summaryOf(restored, tip, offline), want)
			expect(t, summaryOf(restored, tip, pinning), "valid")
		}
	}
}

func TestABackupsRevocationIsPendingUntilItsKeyIsPinned(t *testing.T) {
	tip, bySite := throughSite()
	for _, revocation := range []*kit.Token{bySite, wallet.Revoke(tip.Links[0])} {
		n := open(t, pinned(siteKey))
		store(t, n, tip, revocation)
		n.SetKeys(nil)
		expect(t, summaryOf(n, tip, pinning), revoked)
		if !kit.Must(n.Check(t.Context())).OK {
			t.Error("check finds damage")
		}
		backup := kit.Must(export(n, node.Selection{All: true}))
		for _, restored := range []*node.Node{open(t), open(t, pinned(job))} {
			importBytes(restored, backup, offline)
			expect(t, summaryOf(restored, tip, pinning), unknown)
			importBytes(restored, backup, pinning)
			expect(t, summaryOf(restored, tip, pinning), revoked)
		}
	}
}

func TestAPeersRevocationIsPendingUntilItsKeyIsPinned(t *testing.T) {
	a := listen(t, pinned(siteKey))
	tip, revocation := throughSite()
	store(t, a, tip, revocation)
	for _, settings := range []func(*config.Config){func(*config.Config) {}, pinned(job)} {
		b := listenComparing(t, t.TempDir(), peered(t, a), settings)
		awaitPending(t, b, 1)
		expect(t, summaryOfWhole(b, tip, pinning), unknown)
		b.SetKeys(map[string][]string{site: {siteKey.DID}})
		awaitPending(t, b, 0)
		expect(t, summaryOfWhole(b, tip, offline), revoked)
	}
}

func TestAnEmptyCheckIsAnError(t *testing.T) {
	n := open(t)
	for _, options := range []node.Options{
		{MaxAge: -1}, {RootDomains: []string{""}}, {DIDKeys: []string{""}}, {DIDKeys: []string{site + "="}}, {DIDKeys: []string{app.DID + "=" + job.DID}},
	} {
		if _, err := n.VerifyCID(t.Context(), kit.Line("a", 1).CID, options); err == nil {
			t.Errorf("%+v is accepted", options)
		}
	}
}

func TestARevocationIsStoredWhateverIsAskedOfSignIns(t *testing.T) {
	n, target := open(t), wallet.Give(app, "a/b x:")
	importBytes(n, kit.CAR(wallet.Revoke(target)), node.Options{RootDomains: []string{"other.example"}, MaxAge: 1})
	expect(t, summaryOfWhole(n, target, offline), revoked)
}

func TestABareAddressIsOnChainOneExceptInAListing(t *testing.T) {
	address := wallet.DID[strings.LastIndex(wallet.DID, ":")+1:]
	n := open(t, func(c *config.Config) { c.Owners = map[string][]string{"x:": {address}} })
	elsewhere := kit.Actor{Key: wallet.Key, DID: wallet.Key.Account("8453")}
	own, foreign := wallet.Give(app, "a/b x:"), elsewhere.Give(app, "a/b x:")
	store(t, n, own, foreign, app.Give(elsewhere, "a/b y:"))
	for _, options := range []node.Options{{}, {Roots: []string{address}}} {
		expect(t, summaryOf(n, own, options)+", "+summaryOf(n, foreign, options), "valid, invalid untrusted_root")
	}
	count := func(query node.Query) int { return len(kit.Must(n.List(t.Context(), query)).Tokens) }
	expect(t, fmt.Sprint(count(node.Query{Issuer: address}), count(node.Query{Audience: strings.ToLower(address)}), count(node.Query{Issuer: wallet.DID})), "2 1 1")
}
