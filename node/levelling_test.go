package node_test

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestABurstOfRevocationsCrossesWithoutAComparison(t *testing.T) {
	a := listen(t)
	b := listen(t, farFrom(t, a))
	awaitLevel(t, b, ever)
	tips, revocations := revokedLines("burst", 1100, 1)
	store(t, a, revocations...)
	awaitRevocations(t, b, 1100)
	expect(t, fmt.Sprint(tally(tips[1000:], func(tip *kit.Token) string { return summaryOfWhole(b, tip, offline) })), "map[invalid revoked:100]")
}

func TestAPeerThatWasRestoredAndHasGrownAgainIsLevelled(t *testing.T) {
	tips, revocations := revokedLines("restored", 3, 1)
	repo, relay := t.TempDir(), kit.StartRelay(t, 0)
	a := openIn(t, repo)
	store(t, a, revocations[0])
	identityOf(t, a) // so that the copy has it
	kit.Must(0, a.Close())
	older := copyOfRepo(t, repo)

	a = listenIn(t, repo)
	b := listen(t, naming(relay.To(identityOf(t, a).Addresses[0])))
	store(t, a, revocations[1])
	awaitRevocations(t, b, 2)
	kit.Must(0, a.Close())

	a = openIn(t, older, peered(t, b))
	store(t, a, revocations[2]) // so both have two
	kit.Must(0, a.Listen(t.Context()))
	for _, n := range []*node.Node{a, b} {
		awaitRevocations(t, n, 3)
		expect(t, fmt.Sprint(tally(tips, func(tip *kit.Token) string { return summaryOfWhole(n, tip, offline) })), "map[invalid revoked:3]")
	}
}

func TestARevocationArrivesDuringABackupAndACheck(t *testing.T) {
	a := listen(t)
	b := listen(t, peered(t, a))
	tips, revocations := revokedLines("upkeep", 100, 2)
	store(t, b, tips...)
	reader, writer := io.Pipe()
	go func() { writer.CloseWithError(b.Export(t.Context(), writer, node.Selection{All: true}, offline)) }()
	kit.Must(reader.Read(make([]byte, 1))) // the backup now waits for its reader
	store(t, a, revocations[0])
	awaitRevocations(t, b, 1)
	kit.Must(io.Copy(io.Discard, reader))

	store(t, a, revocations[1:]...)
	kit.Eventually(t, "the others arrive", func() bool {
		if report := kit.Must(b.Check(t.Context())); !report.OK {
			t.Fatalf("check: %+v", report)
		}
		return b.Stats().Store.Revocations == 100
	})
}

func TestARevocationsStartIsJudgedByTheRealClock(t *testing.T) {
	a, target := listen(t), app.Give(job, "a/b x:")
	early := app.Revoke(target, "nbf=876000")
	if importBytes(a, kit.CAR(early), node.Options{At: new(kit.Now.AddDate(101, 0, 0))})[0].Stored {
		t.Error("a revocation was stored before its time")
	}
	expect(t, summaryOfWhole(a, target, offline), "valid")
}

func TestARevocationThatAFasterClockAcceptedKeepsItsEffect(t *testing.T) {
	a, target := listen(t, func(c *config.Config) { c.Verify.Skew.Duration = 48 * time.Hour }), app.Give(job, "a/b x:")
	store(t, a, target, app.Revoke(target, fmt.Sprint("nbf=", int(time.Since(kit.Now).Hours())+24)))
	b, restored := listen(t, peered(t, a)), open(t)
	awaitRevocations(t, b, 1)
	for _, result := range importBytes(restored, kit.Must(export(a, node.Selection{All: true})), offline) {
		if result.CID == target.String() {
			expect(t, kit.Summary(result.Verdict), revoked)
		}
	}
	for _, n := range []*node.Node{b, restored, open(t, peered(t, a))} {
		expect(t, summaryOfWhole(n, target, patient), revoked)
	}
}

func TestAChainAtALimitCanBeRevokedThroughoutAFleet(t *testing.T) {
	tip := kit.Line("limit", 8)
	size := kit.Must(chain.Load(t.Context(), kit.Holding(tip), tip.CID, chain.Options{})).Size()
	for name, atLimit := range map[string]func(*config.Config){
		"bytes":  func(c *config.Config) { c.Limits.ChainBytes = size },
		"depth":  func(c *config.Config) { c.Limits.Depth = 8 },
		"tokens": func(c *config.Config) { c.Limits.Tokens = 8 },
	} {
		t.Run(name, func(t *testing.T) {
			a := listen(t, atLimit)
			b := listen(t, atLimit, peered(t, a))
			expect(t, summaryOfWhole(a, tip, offline), "valid")
			store(t, a, kit.Wallet("limit").Revoke(tip))
			awaitRevocations(t, b, 1)
			expect(t, summaryOfWhole(b, tip, offline), revoked)
		})
	}
}

func TestJunkThatATargetNamesDoesNotStopItsRevocation(t *testing.T) {
	shallow := func(c *config.Config) { c.Limits.Depth = 8 }
	junk, root := kit.Line("junk", 8), wallet.Give(app, "a/b x:")
	tip := app.Give(job, "a/b x:", root, junk)
	tip.Links = tip.Links[:1]
	a := listen(t, shallow)
	store(t, a, wallet.Revoke(tip))
	b := open(t, shallow, peered(t, a))
	store(t, b, junk)
	kit.Must(0, b.Listen(t.Context()))
	awaitRevocations(t, b, 1)
	kit.Must(0, b.Remove(t.Context(), []cid.Cid{junk.CID}))
	kit.Must(b.Collect(t.Context(), node.CollectOptions{}))
	expect(t, summaryOfWhole(b, tip, offline), revoked+" !unused_proof")
}

func TestAParentThatAlsoRevokesNothingCanBeRevoked(t *testing.T) {
	draft := wallet.Draft(app, "a/b x:")
	draft.Grants = append(draft.Grants, chain.RevocationGrant(kit.Line("absent", 1).CID))
	parent := wallet.Sign(draft)
	tip, revocation := app.Give(job, "a/b x:", parent), wallet.Revoke(parent)
	a, restored, fromBundle := listen(t), open(t), open(t)
	if verdict := verifyBytes(a, kit.CAR(tip), offline)[0]; verdict.Status != node.Valid {
		t.Fatalf("before its revocation it is %s", kit.Summary(verdict))
	}
	store(t, a, revocation)
	importBytes(restored, kit.Must(export(a, node.Selection{All: true})), offline)
	importBytes(fromBundle, kit.Must(export(a, node.Selection{Tips: []cid.Cid{revocation.CID}, Partial: true})), offline)
	daemon := listen(t, peered(t, a))
	awaitRevocations(t, daemon, 1)
	for i, n := range []*node.Node{a, restored, fromBundle, daemon, open(t, peered(t, a))} {
		if got := summaryOfWhole(n, tip, patient); !strings.HasPrefix(got, "invalid") || !strings.Contains(got, "revoked") {
			t.Errorf("node %d says %s", i, got)
		}
	}
}

func TestAHandoverSaysWhoTookTheRevocation(t *testing.T) {
	tip, revocation := revokedLine("handed")
	holding, lacking, gone, plain := listen(t), listen(t), listen(t), startScripted(t, stalling)
	store(t, holding, tip)
	names := map[string]string{identityOf(t, holding).ID: "holding", identityOf(t, lacking).ID: "lacking", identityOf(t, gone).ID: "gone"}
	command := open(t, peered(t, holding, lacking, gone), configured(plain.host))
	kit.Must(0, gone.Close())
	handed := func(options node.Options) (report []string) {
		results := importBytes(command, kit.CAR(kit.Line("beside", 1), revocation), options)
		if results[0].Handover != nil {
			t.Error("a delegation has a handover")
		}
		for _, d := range results[1].Handover.Peers {
			if report = append(report, fmt.Sprint(names[d.Peer], "=", d.Took)); d.Took == (d.Reason != "") {
				t.Errorf("%+v", d)
			}
		}
		return report
	}
	expect(t, fmt.Sprint(handed(offline)), "[holding=false lacking=false gone=false =false]")
	for range 2 { // known already counts as taken
		expect(t, fmt.Sprint(handed(patient)), "[holding=true lacking=false gone=false]")
	}
	for _, n := range []*node.Node{open(t), listen(t, peered(t, holding))} {
		if handover := importBytes(n, kit.CAR(revocation), patient)[0].Handover; handover != nil {
			t.Errorf("with no peers, or with a daemon: %+v", handover)
		}
	}
}
