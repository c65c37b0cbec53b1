package node_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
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

var (
	wallet, app, job = kit.Wallet("wallet"), kit.App("app"), kit.App("job")
	offline          = node.Options{Offline: true}
)

func openIn(t testing.TB, repo string, adjust ...func(*config.Config)) *node.Node {
	settings := config.Default()
	settings.Network.Listen = []string{"/ip4/127.0.0.1/tcp/0"}
	for _, change := range adjust {
		change(&settings)
	}
	n := kit.Must(node.Open(t.Context(), repo, settings, nil))
	t.Cleanup(func() { kit.Must(0, n.Close()) })
	return n
}

func open(t testing.TB, adjust ...func(*config.Config)) *node.Node {
	return openIn(t, t.TempDir(), append(adjust, func(c *config.Config) { c.Store.URL = kit.Database(t) })...)
}

func gather[T any](into *[]T) func(node.Batch[T]) error {
	return func(batch node.Batch[T]) error {
		*into = append(*into, batch.Results...)
		return nil
	}
}

func importBytes(n *node.Node, input []byte, options node.Options) (results []node.Imported) {
	kit.Must(0, n.Import(context.Background(), bytes.NewReader(input), options, gather(&results)))
	return results
}

func store(t testing.TB, n *node.Node, tips ...*kit.Token) {
	t.Helper()
	for _, result := range importBytes(n, kit.CAR(tips...), offline) {
		if !result.Stored {
			t.Fatalf("refused: %v", result.Problems)
		}
	}
}

func verifyBytes(n *node.Node, input []byte, options node.Options) (verdicts []*node.Verdict) {
	kit.Must(0, n.Verify(context.Background(), bytes.NewReader(input), options, gather(&verdicts)))
	return verdicts
}

func summaryOf(n *node.Node, tip *kit.Token, options node.Options) string {
	return kit.Summary(kit.Must(n.VerifyCID(context.Background(), tip.CID, options)))
}

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func export(n *node.Node, selection node.Selection) ([]byte, error) {
	var out bytes.Buffer
	err := n.Export(context.Background(), &out, selection, offline)
	return out.Bytes(), err
}

func TestCorpus(t *testing.T) {
	shared := open(t)
	for _, c := range kit.Cases() {
		t.Run(c.ID, func(t *testing.T) {
			n := shared
			if c.Import != nil || c.Command == "import" {
				n = open(t)
			}
			for _, file := range c.Import {
				importBytes(n, kit.Must(os.ReadFile(file)), offline)
			}
			verdict, stored, err := runCase(n, c)
			if (errors.Is(err, bundle.ErrUnreadable) || errors.Is(err, node.ErrBadRequest)) && slices.Contains(c.Codes, "malformed") {
				return
			} else if err != nil {
				t.Fatal(err)
			}
			words := strings.Fields(kit.Summary(verdict))
			hasCode := slices.ContainsFunc(c.Codes, func(code string) bool { return slices.Contains(words, code) })
			lacksWarning := slices.ContainsFunc(c.Warnings, func(code string) bool { return !slices.Contains(words, "!"+code) })
			if words[0] != c.Status || hasCode != (c.Codes != nil) || lacksWarning || c.Stored != nil && *c.Stored != stored {
				t.Errorf("%s: got %v, stored %v; want %s %v", c.About, words, stored, c.Status, c.Codes)
			}
			if verdict.Format != "" && (c.CID != "" && c.CID != verdict.CID || c.Issuer != "" && c.Issuer != verdict.Issuer || c.Audience != "" && c.Audience != verdict.Audience) {
				t.Errorf("the tip is %s from %s to %s", verdict.CID, verdict.Issuer, verdict.Audience)
			}
			var roots []string
			for _, grant := range verdict.Grants {
				roots = append(roots, grant.Root)
			}
			if c.Roots != nil && !slices.Equal(slices.Compact(slices.Sorted(slices.Values(roots))), slices.Sorted(slices.Values(c.Roots))) {
				t.Errorf("the roots are %v, want %v", roots, c.Roots)
			}
		})
	}
	if tokens := shared.Stats().Store.Tokens; tokens != 0 {
		t.Errorf("verifying stored %d tokens", tokens)
	}
}

// optionsOf returns what a case's tokens need to be authentic and in time.
func optionsOf(c kit.Case) node.Options {
	return node.Options{At: &c.At, Offline: true, Lenient: new(slices.Contains(c.Args, "--lenient")), DIDKeys: c.Values("--did-key")}
}

func runCase(n *node.Node, c kit.Case) (verdict *node.Verdict, stored bool, err error) {
	flag := func(name string) string {
		if at := slices.Index(c.Args, name); at >= 0 {
			return c.Args[at+1]
		}
		return ""
	}
	options := optionsOf(c)
	options.Strict, options.Roots, options.RootDomains = slices.Contains(c.Args, "--strict"), c.Values("--root"), c.Values("--root-domain")
	if age := flag("--max-age"); age != "" {
		options.MaxAge = kit.Must(node.ParseDuration(age))
	}
	options.Audience, options.Domain, options.Nonce = flag("--audience"), flag("--domain"), flag("--nonce")
	input := kit.Must(os.ReadFile(c.File))
	var verdicts []*node.Verdict
	switch c.Command {
	case "import":
		result := importBytes(n, input, options)[0]
		return result.Verdict, result.Stored, nil
	case "authorize":
		request := node.Request{Audience: flag("--audience"), Resource: flag("--resource"), Ability: flag("--ability"), Context: []byte(flag("--context"))}
		err = n.Authorize(context.Background(), bytes.NewReader(input), request, options, gather(&verdicts))
	default:
		err = n.Verify(context.Background(), bytes.NewReader(input), options, gather(&verdicts))
	}
	if err != nil {
		return nil, false, err
	}
	return verdicts[0], false, nil
}

// Every format names its parents in its own way, and export and clean-up must follow them all.
func TestEveryFormatSurvivesStoringCollectingAndExporting(t *testing.T) {
	n, empty := open(t), open(t)
	for _, c := range kit.Cases() {
		if c.Status != "valid" || c.Command != "" || c.Import != nil {
			continue
		}
		options := optionsOf(c)
		tip := cid.MustParse(importBytes(n, kit.Must(os.ReadFile(c.File)), options)[0].CID)
		if collected := kit.Must(n.Collect(t.Context(), node.CollectOptions{})); collected.Blocks > 0 {
			t.Errorf("%s: collected %+v", c.ID, collected)
		}
		exported := kit.Must(export(n, node.Selection{Tips: []cid.Cid{tip}}))
		if verdict := verifyBytes(empty, exported, options)[0]; verdict.Status != node.Valid {
			t.Errorf("%s: the export is %s", c.ID, kit.Summary(verdict))
		}
		if c.ID == "ceramic/eddsa" && kit.Must(bundle.Read(bytes.NewReader(exported), chain.Options{})).Unused() != 3 {
			t.Error("the export of a DagJWS lacks its payload")
		}
		kept := []cid.Cid{tip}
		for _, token := range kit.Must(n.List(t.Context(), node.Query{})).Tokens {
			if c.ID == "ucan1/no-invocation" && token.CID != tip.String() { // a line that was found is kept token by token
				kept = append(kept, cid.MustParse(token.CID))
			}
		}
		kit.Must(0, n.Remove(t.Context(), kept))
		if kit.Must(n.Collect(t.Context(), node.CollectOptions{})); n.Stats().Store.Tokens > 0 {
			t.Fatalf("%s: %d tokens outlive their root", c.ID, n.Stats().Store.Tokens)
		}
	}
}

func TestImportReportsEachRootInOrder(t *testing.T) {
	n := open(t)
	var tips []*kit.Token
	for i := range 300 {
		tips = append(tips, kit.Line(fmt.Sprint(i), 2))
	}
	tips[100] = app.Forger().Give(job, "a/b x:", wallet.Give(app, "a/b x:"))
	tips[200].Links = append(tips[200].Links, kit.Line("stray", 2))
	results := importBytes(n, kit.CAR(tips...), offline)
	for i, result := range results {
		if result.CID != tips[i].String() || result.Stored == (i == 100) {
			t.Errorf("result %d is %s, stored %v", i, result.CID, result.Stored)
		}
	}
	if stats := n.Stats().Store; len(results) != 300 || stats.Tokens != 598 || stats.Roots != 299 || results[299].Skipped != 2 {
		t.Errorf("%d results, %d skipped, %+v", len(results), results[299].Skipped, stats)
	}
}

func TestADamagedInputStoresNothing(t *testing.T) {
	n, car := open(t), kit.CAR(kit.Line("a", 1), kit.Line("b", 2))
	var results []node.Imported
	err := n.Import(t.Context(), bytes.NewReader(car[:len(car)-1]), offline, gather(&results))
	if !errors.Is(err, bundle.ErrUnreadable) || results != nil || n.Stats().Store.Tokens != 0 {
		t.Errorf("got %v, with %d tokens stored", err, n.Stats().Store.Tokens)
	}
}

func TestExportIsTheSameEachTimeAndWholeUnlessPartial(t *testing.T) {
	a, b, tip, other := open(t), open(t), kit.Line("tip", 4), kit.Line("other", 2)
	store(t, a, tip, other)
	store(t, b, other, tip.Links[0], tip.Alone())
	both := node.Selection{Tips: []cid.Cid{tip.CID, other.CID}}
	first := kit.Must(export(a, both))
	if !bytes.Equal(first, kit.Must(export(b, both))) || bytes.Index(first, other.Data) > bytes.Index(first, tip.Links[0].Data) {
		t.Error("two stores export different bytes, or a parent comes before a tip")
	}
	root := wallet.Give(app, "a/b x:")
	orphan, spare := app.Give(job, "a/b x:; exp=1", root).Alone(), app.Give(job, "a/b "+app.DID, root).Alone()
	store(t, a, orphan, spare)
	data, err := export(a, node.Selection{Tips: []cid.Cid{orphan.CID}})
	if problem, ok := errors.AsType[*node.Problem](err); !ok || problem.CID != root.String() || len(data) > 0 {
		t.Errorf("without a needed parent: %v, after %d bytes", err, len(data))
	}
	kit.Must(export(a, node.Selection{Tips: []cid.Cid{orphan.CID}, Partial: true}))
	kit.Must(export(a, node.Selection{Tips: []cid.Cid{spare.CID}}))
	if _, err := export(a, node.Selection{Tips: []cid.Cid{root.CID}, Partial: true}); err == nil {
		t.Error("a tip that is not held was exported")
	}
}

func TestAWarmChainStillSeesTimeRevocationAndRemoval(t *testing.T) {
	n, tip, dropped := open(t), kit.Line("warm", 3), kit.Line("dropped", 2)
	store(t, n, tip, dropped)
	expect(t, summaryOf(n, tip, offline)+summaryOf(n, dropped, offline), "validvalid")
	expect(t, summaryOf(n, tip, node.Options{At: new(kit.Now.AddDate(200, 0, 0))}), "invalid expired")
	store(t, n, kit.Wallet("warm").Revoke(tip.Links[0]))
	expect(t, summaryOf(n, tip, node.Options{At: new(kit.Now.AddDate(-9, 0, 0))}), "invalid revoked !issued_in_future")
	kit.Must(0, n.Remove(t.Context(), []cid.Cid{dropped.CID}))
	kit.Must(n.Collect(t.Context(), node.CollectOptions{}))
	expect(t, summaryOf(n, dropped, offline), "incomplete missing_proof")
}

func TestARevocationCountsAgainstItsOwnBundle(t *testing.T) {
	n, tip := open(t), kit.Line("same", 2)
	both := kit.CAR(tip, kit.Wallet("same").Revoke(tip))
	expect(t, kit.Summary(verifyBytes(n, both, offline)[0]), "invalid revoked")
	expect(t, kit.Summary(verifyBytes(n, kit.CAR(tip), offline)[0]), "valid")
	expect(t, kit.Summary(importBytes(n, both, offline)[0].Verdict), "invalid revoked")
}

func TestCollectDropsOnlyChainsThatLapsedLongAgo(t *testing.T) {
	n := open(t)
	old, lasting := wallet.Give(app, "a/b x:; exp=-2400"), wallet.Give(app, "a/b x:")
	recent := app.Draft(job, "a/b x:")
	recent.Expires = new(time.Now().Add(-time.Hour))
	own, oldOwn := "a/b "+wallet.DID, wallet.Give(app, "a/b "+wallet.DID+"; exp=-2400")
	kept := []*kit.Token{
		// These hold if the app is named as the owner.
		app.Give(job, "a/b x:", old), job.Give(wallet, "a/b x:", app.Give(job, "a/b x:; nonce=middle", old)),
		app.Sign(recent), app.Give(job, "a/b x:", old, lasting), app.Give(job, "a/b "+app.DID, old),
		app.Give(job, "a/b x:; nonce=absent", wallet.Give(app, "a/b x:; exp=-2401")).Alone(), wallet.Revoke(old, "exp=-2400"),
	}
	store(t, n, append(kept, app.Give(job, "a/b x:; exp=-2400"), app.Give(job, own, oldOwn))...)
	if collected := kit.Must(n.Collect(t.Context(), node.CollectOptions{ExpiredFor: new(30 * 24 * time.Hour)})); collected.Roots != 2 || collected.Blocks != 3 {
		t.Errorf("collected %+v", collected)
	}
	for _, tip := range kept {
		if !kit.Must(n.Blocks().Has(t.Context(), tip.CID)) {
			t.Errorf("%s was dropped", tip)
		}
	}
}

// contents is all that can be asked of a store: each token, whether it is a root, and its verdict.
func contents(n *node.Node, at time.Time) (lines []string) {
	for _, token := range kit.Must(n.List(context.Background(), node.Query{Limit: 1000})).Tokens {
		verdict := kit.Must(n.VerifyCID(context.Background(), cid.MustParse(token.CID), node.Options{At: &at, Offline: true}))
		lines = append(lines, fmt.Sprint(token.CID, " ", token.Format, " root=", token.Root, " ", kit.Summary(verdict)))
	}
	stats := n.Stats().Store
	return append(lines, fmt.Sprintf("%d tokens, %d roots, %d revocations", stats.Tokens, stats.Roots, stats.Revocations))
}

func TestABackupRestoresEverything(t *testing.T) {
	from, to := open(t), open(t)
	if results := importBytes(to, kit.Must(export(from, node.Selection{All: true})), offline); results != nil {
		t.Errorf("an empty backup gives %v", results)
	}
	revoked, removed, misaligned := kit.Line("revoked", 3), kit.Line("removed", 2), wallet.Give(job, "a/b x:")
	revocation := kit.App("revoked/0").Revoke(revoked.Links[0])
	store(t, from, revoked, revocation, removed, app.Give(job, "a/b x:", misaligned).Alone())
	store(t, from, misaligned) // after this, its child could not be imported any more
	importBytes(from, kit.Read("corpus/peers/ceramic/eddsa.car"), offline)
	importBytes(from, kit.Read("corpus/chains/zcap/depth-3.jsonld"), offline)
	kit.Must(0, from.Remove(t.Context(), []cid.Cid{removed.CID, revocation.CID}))
	backup := kit.Must(export(from, node.Selection{All: true}))
	for _, result := range importBytes(to, backup, offline) {
		if !result.Stored || result.Skipped > 0 {
			t.Errorf("%s: stored %v, skipped %d", result.CID, result.Stored, result.Skipped)
		}
	}
	if want, got := contents(from, kit.Now), contents(to, kit.Now); !reflect.DeepEqual(got, want) || len(got) != 14 {
		t.Errorf("restored\n%s\nfrom\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	if !bytes.Equal(kit.Must(export(to, node.Selection{All: true})), backup) {
		t.Error("a backup of the restored store differs")
	}
}

// These were written by the release that brought each version. Never write them again: they stand for users' data.
func TestARepoOfEachVersionOpensWhole(t *testing.T) {
	for _, name := range []string{"repo-v1", "repo-v2"} {
		t.Run(name, func(t *testing.T) { expectFixtureWhole(t, name) })
	}
}

func expectFixtureWhole(t *testing.T, name string) {
	repo := filepath.Join(t.TempDir(), "repo")
	kit.Must(0, os.CopyFS(repo, os.DirFS(kit.Path("testdata", name))))
	n := kit.Must(node.Open(t.Context(), repo, kit.Must(node.Settings(repo)), nil))
	defer func() { kit.Must(0, n.Close()) }()
	kit.Must(0, os.Chmod(filepath.Join(repo, "keys", "app.json"), 0o600)) // git keeps no such mode
	got := append(contents(n, time.Date(2026, 2, 5, 0, 0, 0, 0, time.UTC)),
		fmt.Sprint(n.Stats().Store.CacheBytes, " bytes cached"), kit.Must(n.Identity(t.Context())).ID, kit.Must(node.LoadKey(repo, "app")).ID, "")
	expect(t, strings.Join(got, "\n"), string(kit.Read(name+".txt")))
	if report := kit.Must(n.Check(t.Context())); !report.OK || report.Repaired > 0 {
		t.Errorf("check: %+v", report)
	}
}

func TestOpenWaitsItsTurn(t *testing.T) {
	repo := t.TempDir()
	first := openIn(t, repo)
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := node.Open(impatient, repo, config.Default(), nil); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	time.AfterFunc(50*time.Millisecond, func() { kit.Must(0, first.Close()) })
	id := kit.Must(first.Identity(t.Context())).ID
	expect(t, kit.Must(openIn(t, repo).Identity(t.Context())).ID, id)
}
