package node_test

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func bounded(staleness time.Duration) func(*config.Config) {
	return func(c *config.Config) { c.Verify.MaxStaleness.Duration = staleness }
}

func expectReady(t *testing.T, n *node.Node, want bool) {
	t.Helper()
	if err := n.Ready(); (err == nil) != want {
		t.Errorf("Ready gives %v, want ready: %v", err, want)
	}
}

func TestANodeThatIsCatchingUpNeverCallsARevokedChainValid(t *testing.T) {
	tips, revocations := revokedLines("backlog", 600, 1)
	a := listen(t)
	store(t, a, revocations...)
	relay, throughRelay := relayTo(t, a, farAway)
	relay.Hold()
	b := listen(t, throughRelay)
	expectReady(t, b, false)
	expect(t, summaryOfWhole(b, tips[0], brief), unknown)
	relay.Mend()
	for next := 0; b.Stats().Store.Revocations < 600 || b.Ready() != nil; next = (next + 20) % 600 {
		options := []node.Options{patient, offline}[next/20%2]
		if counts := tally(tips[next:next+20], func(tip *kit.Token) string { return summaryOfWhole(b, tip, options) }); counts[revoked]+counts[unknown] != 20 {
			t.Fatal(counts)
		}
	}
	expect(t, summaryOfWhole(b, kit.Line("spared", 1), offline), "valid")
}

func TestAPeerThatHasNotAnsweredYetLeavesRevocationsUnknown(t *testing.T) {
	h, tip := startHost(t), kit.Line("waiting", 2)
	answerAs(h, digestProtocol, neverAnswering)
	n := listen(t, configured(h))
	expectReady(t, n, false)
	imported := importBytes(n, kit.CAR(tip), brief)[0]
	expect(t, fmt.Sprint(kit.Summary(imported.Verdict), " ", imported.Stored), unknown+" true")
	expect(t, summaryOf(n, tip, brief), unknown)
	expect(t, summaryOf(n, tip, offline), unknown)
	expect(t, summaryOfWhole(n, app.Forger().Give(job, "a/b x:"), brief), "invalid bad_signature")

	kit.Must(0, h.Close())
	kit.Eventually(t, "its dial fails", func() bool { return n.Ready() == nil })
	verdict := kit.Must(n.VerifyCID(t.Context(), tip.CID, patient))
	if verdict.Status != node.Valid || !verdict.RevocationsAsOf.Applies || !verdict.RevocationsAsOf.Time.IsZero() {
		t.Errorf("cut off, it says %s as of %+v", kit.Summary(verdict), verdict.RevocationsAsOf)
	}
}

func TestAPeerThatIsKnownToBeAheadCountsEvenWhenItIsGone(t *testing.T) {
	h, tip := startHost(t), kit.Line("behind", 2)
	var isAhead atomic.Bool
	answerAs(h, digestProtocol, func(q asked) []byte {
		if q.Summary && isAhead.Load() {
			return fmt.Appendf(nil, `{"summaries":[{"count":1,"digest":"%043d="}]}`, 4)
		}
		return holdingNothing(q)
	})
	n := listenComparing(t, t.TempDir(), configured(h))
	awaitLevel(t, n, ever)
	expect(t, summaryOfWhole(n, tip, brief), "valid")
	isAhead.Store(true)
	awaitSummary(t, n, tip, unknown)
	kit.Must(0, h.Close())
	kit.Eventually(t, "it is not ready", func() bool { return n.Ready() != nil })
	expect(t, summaryOfWhole(n, tip, brief), unknown)
}

func TestAPeerThatSpeaksOnlyBitswapDoesNotCount(t *testing.T) {
	tip := kit.Line("plain", 3)
	settings := []func(*config.Config){configured(startScripted(t, serving(tip)).host), bounded(time.Nanosecond)}
	daemon := listen(t, settings...)
	kit.Eventually(t, "it is ready", func() bool { return daemon.Ready() == nil })
	for _, n := range []*node.Node{daemon, open(t, settings...)} {
		if verdict := kit.Must(n.VerifyCID(t.Context(), tip.CID, patient)); verdict.Status != node.Valid || verdict.RevocationsAsOf.Applies {
			t.Errorf("it says %s as of %+v", kit.Summary(verdict), verdict.RevocationsAsOf)
		}
	}
}

func TestANodeThatIsCutOffSaysSinceWhenAndCanBeBounded(t *testing.T) {
	a, repo, tip, started := listen(t), t.TempDir(), kit.Line("cut", 2), time.Now()
	toA := peered(t, a)
	b := listenIn(t, repo, toA)
	store(t, b, tip)
	awaitLevel(t, b, ever)
	strict, lax := node.Options{MaxStaleness: time.Nanosecond}, node.Options{MaxStaleness: time.Hour}
	expect(t, summaryOf(b, tip, strict), "valid") // it asks the peer

	kit.Must(0, a.Close())
	gone := time.Now()
	check := func(n *node.Node) {
		t.Helper()
		verdict := kit.Must(n.VerifyCID(t.Context(), tip.CID, lax))
		if at := verdict.RevocationsAsOf.Time; verdict.Status != node.Valid || at.Before(started) || at.After(gone) {
			t.Errorf("it says %s as of %v, and its peer ran from %v to %v", kit.Summary(verdict), at, started, gone)
		}
		expect(t, summaryOf(n, tip, strict), unknown)
	}
	check(b)
	expect(t, summaryOf(b, tip, patient), "valid")
	expectReady(t, b, true)
	kit.Must(0, b.Close())

	for _, start := range []func(testing.TB, string, ...func(*config.Config)) *node.Node{listenIn, openIn} {
		b = start(t, repo, toA, bounded(time.Nanosecond))
		check(b)
		expect(t, summaryOf(b, tip, patient)+summaryOf(b, tip, offline), unknown+unknown)
		expectReady(t, b, false)
		kit.Must(0, b.Close())
	}
}

func TestWithoutADaemonTheBoundIsMetByAsking(t *testing.T) {
	a, tip := listen(t), kit.Line("command", 2)
	command := open(t, peered(t, a), bounded(time.Hour))
	expect(t, summaryOfWhole(command, tip, offline), unknown) // never level is stale at any bound
	before := time.Now()
	if verdict := verifyBytes(command, kit.CAR(tip), patient)[0]; verdict.Status != node.Valid || verdict.RevocationsAsOf.Time.Before(before) {
		t.Errorf("it says %s as of %+v", kit.Summary(verdict), verdict.RevocationsAsOf)
	}
	kit.Must(0, a.Close())
	expect(t, summaryOfWhole(command, tip, patient), unknown)
	expect(t, summaryOfWhole(open(t, bounded(time.Nanosecond)), tip, patient), "valid") // with no peers, there is nobody to lag behind
}

func TestABoundedNodeIsReadyOnlyWhileItIsLevel(t *testing.T) {
	a, tip := listen(t), kit.Line("bounded", 2)
	relay, throughRelay := relayTo(t, a, 0)
	b := listen(t, throughRelay, bounded(500*time.Millisecond))
	awaitLevel(t, b, ever)
	relay.Hold()
	kit.Eventually(t, "the bound is passed", func() bool { return b.Ready() != nil })
	awaitSummary(t, b, tip, unknown)
	relay.Mend()
	awaitLevel(t, b, time.Now())
	expect(t, summaryOfWhole(b, tip, patient), "valid")
}

func TestAnImportWithoutADaemonAsksAboutEveryChain(t *testing.T) {
	tips, revocations := revokedLines("asked", 40, 2)
	a := listen(t)
	store(t, a, revocations[:30]...)
	var got []string
	for _, result := range importBytes(open(t, farFrom(t, a)), kit.CAR(tips...), patient) {
		got = append(got, kit.Summary(result.Verdict))
	}
	expect(t, fmt.Sprint(got), fmt.Sprint(slices.Concat(slices.Repeat([]string{revoked}, 30), slices.Repeat([]string{"valid"}, 10))))
}

func TestANodeThatIsBehindVouchesForNothing(t *testing.T) {
	h, tip := startHost(t), kit.Line("relayed", 2)
	answerAs(h, digestProtocol, neverAnswering)
	behind := listen(t, configured(h))
	store(t, behind, tip)
	fetching := listen(t, peered(t, behind))
	expect(t, summaryOf(fetching, tip, patient), "incomplete missing_proof revocations_unknown")
	expect(t, summaryOfWhole(open(t, peered(t, behind)), tip, patient), unknown)
	kit.Must(0, h.Close())
	awaitSummary(t, open(t, peered(t, behind)), tip, "valid")
	expect(t, summaryOf(fetching, tip, patient), "valid")
}

func TestABoundWithoutConfiguredPeersDemandsAnAnswerOfEachGivenOne(t *testing.T) {
	gone, tip := listen(t), kit.Line("given", 1)
	peers := identityOf(t, gone).Addresses
	kit.Must(0, gone.Close())
	for _, n := range []*node.Node{open(t), listen(t)} {
		expect(t, summaryOfWhole(n, tip, node.Options{Peers: peers}), "valid")
		expect(t, summaryOfWhole(n, tip, node.Options{MaxStaleness: time.Hour}), "valid")
		expect(t, summaryOfWhole(n, tip, node.Options{Peers: peers, MaxStaleness: time.Hour}), unknown)
	}
}

func TestARevocationThatAPeerOnlyCachedIsNotHandedOver(t *testing.T) {
	holder := listen(t)
	cacher := listen(t, peered(t, holder))
	tip, revocation := revokedLine("cached")
	store(t, holder, tip)
	expect(t, summaryOf(cacher, tip, patient), "valid")
	if handover := importBytes(open(t, peered(t, cacher)), kit.CAR(revocation), patient)[0].Handover; handover.Peers[0].Took {
		t.Errorf("got %+v", handover)
	}
	expect(t, summaryOf(cacher, tip, offline), revoked)
}
