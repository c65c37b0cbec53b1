package node_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node"
	storage "github.com/cacaonode/cacaonode/store"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func only(tip *kit.Token) node.Selection { return node.Selection{Tips: []cid.Cid{tip.CID}} }

func described(n *node.Node, selection node.Selection, options node.Options) ([]byte, node.Exported, error) {
	var out bytes.Buffer
	var exported node.Exported
	selection.BeforeWriting = func(e node.Exported) error {
		exported = e
		return nil
	}
	err := n.Export(context.Background(), &out, selection, options)
	return out.Bytes(), exported, err
}

func expectRoots(t *testing.T, data []byte, want ...*kit.Token) {
	t.Helper()
	expect(t, fmt.Sprint(kit.Must(bundle.Read(bytes.NewReader(data), chain.Options{})).Roots()), fmt.Sprint(want))
}

// holding returns a new node that has stored every root of a bundle.
func holding(t *testing.T, data []byte) *node.Node {
	t.Helper()
	n := open(t)
	for _, result := range importBytes(n, data, offline) {
		if !result.Stored {
			t.Errorf("refused: %v", result.Problems)
		}
	}
	return n
}

func expectRefusal(t *testing.T, data []byte, err error, code chain.Code) {
	t.Helper()
	if problem, ok := errors.AsType[*node.Problem](err); !ok || problem.Code != code || len(data) > 0 {
		t.Errorf("got %v after %d bytes, want %s", err, len(data), code)
	}
}

func converted(n *node.Node, input []byte, form node.Form) node.Converted {
	return kit.Must(n.Convert(context.Background(), bytes.NewReader(input), form, bundle.CARv1, offline))
}

func TestAnExportTakesItsRevocationsAlong(t *testing.T) {
	tip, good := kit.Line("along", 3), kit.Line("good", 2)
	delegation := job.Delegate(app, job, "/")
	invocation := app.Invoke(job, "/read", "{}", delegation)
	for name, c := range map[string]struct{ tip, revocation *kit.Token }{
		"of the tip":  {tip, kit.Wallet("along").Revoke(tip)},
		"of the root": {tip, kit.Wallet("along").Revoke(kit.All(tip)[2])},
		"in UCAN 1.0": {invocation, invokeRevocation(job, delegation)},
	} {
		t.Run(name, func(t *testing.T) {
			n := open(t)
			store(t, n, c.tip, good, c.revocation)
			data, exported, err := described(n, node.Selection{Tips: []cid.Cid{c.tip.CID, good.CID}}, offline)
			expectRoots(t, kit.Must(data, err), c.tip, good, c.revocation)
			expect(t, fmt.Sprint(exported.Tips, exported.Revocations, exported.Warning), "2 1")
			expect(t, summaryOf(holding(t, data), c.tip, offline), revoked)
			expectRoots(t, kit.Must(export(n, only(good))), good)
			expectRoots(t, kit.Must(export(n, only(c.revocation))), c.revocation)
		})
	}
}

func TestAnExportTakesARevocationThatNamesAnotherContainer(t *testing.T) {
	n, original := open(t), wallet.Give(app, "a/b x:")
	twin := converted(n, kit.CAR(original), chain.CAIP196)
	if twin.CID == original.String() {
		t.Fatal("the container is the same")
	}
	importBytes(n, twin.Data, offline)
	store(t, n, wallet.Revoke(original))
	data := kit.Must(export(n, node.Selection{Tips: []cid.Cid{cid.MustParse(twin.CID)}}))
	expect(t, kit.Summary(verifyBytes(holding(t, data), []byte(twin.CID), offline)[0]), revoked)
}

func TestTheTokensThatARevocationBringsTakeTheirOwnAlong(t *testing.T) {
	root := wallet.Give(app, "a/b y:")
	tip, other := wallet.Give(app, "a/b x:"), app.Give(job, "a/b y:", root)
	draft := wallet.Draft(wallet, "ucan/revoke ucan:"+tip.String())
	draft.Grants = append(draft.Grants, chain.RevocationGrant(other.CID))
	n := open(t)
	store(t, n, wallet.Sign(draft, tip, other), wallet.Revoke(root))
	expect(t, summaryOf(holding(t, kit.Must(export(n, only(tip)))), root, offline), revoked)
}

func TestAnExportTakesTheRevocationOfATokenWhoseKeyIsNotPinned(t *testing.T) {
	n, tip := open(t), fromSite(app, "a/b", "x:", "")
	revocation := fromSite(app, "ucan/revoke", "ucan:"+tip.String(), "", tip)
	importBytes(n, kit.CAR(tip, revocation), pinning)
	expectRoots(t, kit.Must(export(n, only(tip))), tip, revocation)
}

func TestAnExportTakesTheRevocationsOfItsInputAndOfPeers(t *testing.T) {
	tip, revocation := revokedLine("elsewhere")
	peer := listen(t)
	store(t, peer, tip, revocation)
	kit.Must(0, peer.Remove(t.Context(), []cid.Cid{revocation.CID})) // so that a backup does not have it as a tip
	for _, input := range [][]byte{kit.CAR(tip, revocation), kit.Must(export(peer, node.Selection{All: true}))} {
		expectRoots(t, kit.Must(export(open(t), node.Selection{Input: bytes.NewReader(input)})), tip, revocation)
	}
	asking := node.Options{Timeout: patient.Timeout, Peers: identityOf(t, peer).Addresses}
	for _, n := range []*node.Node{open(t), holding(t, kit.CAR(tip))} {
		data, _, err := described(n, only(tip), asking)
		expectRoots(t, kit.Must(data, err), tip, revocation)
	}
}

// withPending returns a node that could not check the revocation in a backup, and that backup.
func withPending(t *testing.T) (n *node.Node, tip *kit.Token, backup []byte) {
	from, n := open(t), open(t)
	tip, revocation := throughSite()
	importBytes(from, kit.CAR(tip, revocation), pinning)
	backup = kit.Must(export(from, node.Selection{All: true}))
	importBytes(n, backup, offline)
	return n, tip, backup
}

func TestAnExportWithAPendingRevocationMustBePartial(t *testing.T) {
	n, tip, _ := withPending(t)
	for _, options := range []node.Options{offline, pinning} {
		data, _, err := described(n, only(tip), options)
		expectRefusal(t, data, err, chain.RevocationsUnknown)
	}
	data, exported, err := described(n, node.Selection{Tips: []cid.Cid{tip.CID}, Partial: true}, offline)
	expectRoots(t, kit.Must(data, err), tip)
	if exported.Pending != 1 || !strings.Contains(exported.Warning, "is said to be revoked") {
		t.Errorf("it says %+v", exported)
	}
}

func TestAnExportWithALostRevocationMustBePartialUntilAnotherComes(t *testing.T) {
	repo, tip := t.TempDir(), wallet.Give(app, "a/b x:")
	kit.Must(0, openIn(t, repo).Close())
	// The store has the revocation and its effect, but not the container in which it names the tip.
	container := &kit.Token{Block: chain.BareBlock([]byte("lost"))}
	revocation := wallet.Revoke(container).Alone()
	tokens := []*chain.Token{}
	for _, each := range []*kit.Token{tip, revocation} {
		loaded := kit.Must(chain.Load(t.Context(), kit.Holding(each), each.CID, chain.Options{}))
		tokens = append(tokens, loaded.Authentic()...)
	}
	effects := []chain.Revocation{{By: revocation.CID, Target: container.CID, Key: tokens[0].SignedKey()}}
	s := kit.Must(storage.Open(repo))
	kit.Must(s.Put(t.Context(), storage.Entry{Root: tip.CID, Tokens: tokens, Revocations: effects}))
	kit.Must(0, s.Close())

	n := openIn(t, repo)
	data, err := export(n, only(tip))
	expectRefusal(t, data, err, chain.MissingProof)
	_, exported, err := described(n, node.Selection{Tips: []cid.Cid{tip.CID}, Partial: true}, offline)
	if !strings.Contains(kit.Must(exported, err).Warning, "has lost that revocation") {
		t.Errorf("the warning is %q", exported.Warning)
	}
	another := wallet.Revoke(tip)
	expectRoots(t, kit.Must(export(n, node.Selection{Input: bytes.NewReader(kit.CAR(tip, another))})), tip, another)
	store(t, n, another)
	expectRoots(t, kit.Must(export(n, only(tip))), tip, another)
}

func TestWhatIsInForceDoesNotBecomePendingByARestore(t *testing.T) {
	tip := wallet.Give(app, "a/b x:")
	n := holding(t, kit.CAR(tip, wallet.Revoke(tip)))
	narrow := open(t, func(c *config.Config) { c.Limits.Resource = 20 })
	importBytes(narrow, kit.Must(export(n, node.Selection{All: true})), offline)
	importBytes(n, kit.Must(export(narrow, node.Selection{All: true})), offline)
	expect(t, fmt.Sprint(narrow.Stats().Pending, n.Stats().Pending), "1 0")
}

func TestABackupKeepsWhatIsPending(t *testing.T) {
	n, tip, first := withPending(t)
	second, exported, err := described(n, node.Selection{All: true}, offline)
	expect(t, kit.Must(exported, err).String(), "3 tokens, 1 tip, 0 revocations and 1 pending revocation")
	if !bytes.Contains(first, []byte("cacaonode/backup@1")) || bytes.Contains(second, []byte("cacaonode/backup@1")) {
		t.Error("an earlier release must read a backup with nothing pending, and no other")
	}
	expect(t, kit.Summary(verifyBytes(open(t), second, pinning)[0]), unknown)
	to, options := open(t), pinning
	options.Restored = func(counts node.Counts) { exported.Counts = counts }
	exported.Counts = node.Counts{}
	expect(t, kit.Summary(importBytes(to, second, options)[0].Verdict), unknown)
	expect(t, exported.String(), "3 tokens, 1 tip, 0 revocations and 1 pending revocation")
	expect(t, summaryOf(to, tip, pinning), unknown)
	importBytes(to, first, pinning)
	expect(t, fmt.Sprint(to.Stats().Pending, summaryOf(to, tip, pinning)), "0"+revoked)
}

func TestARestoreKeepsARevocationPastItsLimitsPending(t *testing.T) {
	small, large, deep := app.Give(job, "a/b x:"), app.Give(job, "a/b x:; "+padding), kit.Line("deep", 4)
	wide := app.Draft(app, "ucan/revoke ucan:"+small.String())
	wide.Grants = append(wide.Grants, chain.RevocationGrant(large.CID))
	for name, c := range map[string]struct {
		target, revocation *kit.Token
		limits             config.Limits
	}{
		"its block":          {small, app.Revoke(small, padding), config.Limits{Block: 2000}},
		"its target's block": {large, app.Revoke(large), config.Limits{Block: 2000}},
		"its resource":       {small, app.Revoke(small), config.Limits{Resource: 20}},
		"its abilities":      {small, app.Sign(wide, small, large), config.Limits{Abilities: 1}},
		"its target's depth": {deep, kit.Wallet("deep").Revoke(deep), config.Limits{Depth: 2}},
	} {
		t.Run(name, func(t *testing.T) {
			from, repo := open(t), t.TempDir()
			store(t, from, c.target, c.revocation)
			for i := range 60 { // the list of tips is past the limit on a block too
				store(t, from, app.Give(job, fmt.Sprint("a/b x:", i)))
			}
			backup := kit.Must(export(from, node.Selection{All: true}))
			to := openIn(t, repo, func(settings *config.Config) { settings.Limits = c.limits })
			for _, result := range importBytes(to, backup, offline) {
				if result.CID == c.target.String() && result.Status == node.Valid {
					t.Error("restoring calls the target valid")
				}
			}
			kit.Must(0, to.Close())
			to = openIn(t, repo)
			expect(t, summaryOfWhole(to, c.target, offline), unknown)
			importBytes(to, backup, offline)
			expect(t, fmt.Sprint(to.Stats().Pending, summaryOf(to, c.target, offline)), "0"+revoked)
		})
	}
}

func TestConvertKeepsARevocationOrWarns(t *testing.T) {
	tip := wallet.Give(app, "a/b x:")
	both := kit.CAR(tip, wallet.Revoke(tip))
	for n, input := range map[*node.Node][]byte{open(t): both, holding(t, both): kit.CAR(tip)} {
		twin := converted(n, input, chain.CAIP196)
		expect(t, kit.Summary(verifyBytes(holding(t, twin.Data), []byte(twin.CID), offline)[0]), revoked)
		if warning := converted(n, input, chain.SIWX).Warning; !strings.Contains(warning, "cannot carry") {
			t.Errorf("the warning is %q", warning)
		}
	}
	contract := kit.ContractWallet("converted")
	tip = wallet.Give(job, "a/b x:", contract.Give(wallet, "a/b x:"))
	unchecked := contract.Revoke(tip)
	if data := converted(open(t), kit.CAR(tip, unchecked), chain.CAIP196).Data; !bytes.Contains(data, unchecked.Data) {
		t.Error("a revocation that could not be checked was dropped")
	}
}
