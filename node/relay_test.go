package node_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/host"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func withSources(ids ...string) func(*config.Config) {
	return func(c *config.Config) { c.Network.Sources = ids }
}

func sourcedFrom(t testing.TB, source *node.Node) func(*config.Config) {
	return withSources(identityOf(t, source).ID)
}

// expectServing checks that a verdict, readiness and the guard's view agree.
func expectServing(t *testing.T, n *node.Node, tip *kit.Token, want string) {
	t.Helper()
	expect(t, summaryOfWhole(n, tip, node.Options{Timeout: 2 * time.Second}), want)
	expectReady(t, n, want == "valid")
	if got := n.IsCurrent(t.Context()); got != (want == "valid") {
		t.Errorf("IsCurrent gives %v beside the verdict %q", got, want)
	}
}

func awaitCurrent(t *testing.T, nodes ...*node.Node) {
	t.Helper()
	for _, n := range nodes {
		kit.Eventually(t, "the node is current", func() bool { return n.Ready() == nil && n.IsCurrent(t.Context()) })
	}
}

// startOutrunning returns a peer that, once told to, shows a revocation and never names it.
func startOutrunning(t *testing.T) (h host.Host, isAhead *atomic.Bool) {
	h, isAhead = startHost(t), new(atomic.Bool)
	answerAs(h, digestProtocol, func(q asked) []byte {
		if q.Summary && isAhead.Load() {
			return fmt.Appendf(nil, `{"summaries":[{"count":1,"digest":"%043d="}]}`, 4)
		}
		return holdingNothing(q)
	})
	return h, isAhead
}

func TestNoNodeStartsLevelThroughRelaysThatHaveNotCaughtUp(t *testing.T) {
	h, tip := startHost(t), kit.Line("relays", 2)
	answerAs(h, digestProtocol, neverAnswering)
	relay := listen(t, configured(h))
	second := listen(t, peered(t, relay))
	leaf := listen(t, peered(t, second))
	for _, n := range []*node.Node{second, leaf} {
		expectServing(t, n, tip, unknown)
		if at := n.Stats().CaughtUp; !at.IsZero() {
			t.Errorf("it counts as level at %v", at)
		}
	}
	kit.Must(0, h.Close())
	awaitCurrent(t, second, leaf)
	expectServing(t, leaf, tip, "valid")
}

func TestARelayThatFallsBehindStopsThoseBehindIt(t *testing.T) {
	h, isAhead := startOutrunning(t)
	relay := listenComparing(t, t.TempDir(), configured(h))
	second := listenComparing(t, t.TempDir(), peered(t, relay))
	leaf := listenComparing(t, t.TempDir(), peered(t, second))
	awaitLevel(t, leaf, ever)
	isAhead.Store(true)
	kit.Eventually(t, "the leaf hears of it", func() bool { return leaf.Ready() != nil })
	expectServing(t, leaf, kit.Line("fallen", 2), unknown)

	asEarlierRelease := kit.Must(askAs(t, startHost(t), second, []byte(`{"summary":true}`)))
	expect(t, string(asEarlierRelease), `{"failed":true}`)
}

func TestALagEndsThoughItWentRoundARing(t *testing.T) {
	shapes := map[string][][]int{"ring": {{1}, {2}, {3}, {0}}, "mesh": {{1, 2, 3}, {0, 2, 3}, {0, 1, 3}, {0, 1, 2}}}
	for name, shape := range shapes {
		t.Run(name, func(t *testing.T) {
			members := []*member{newMember(t, "A"), newMember(t, "B"), newMember(t, "C"), newMember(t, "D")}
			late := newMember(t, "late")
			held := members[0].addPeer(t, late, 0)
			late.start(t)
			held.Hold()
			for i, peers := range shape {
				for _, j := range peers {
					members[i].addPeer(t, members[j], 0)
				}
				members[i].sources = append(members[:4:4], late)
			}
			for _, m := range members {
				m.start(t)
			}
			held.Mend()
			for _, m := range members {
				awaitLevel(t, m.Node, time.Now())
			}
		})
	}
}

func TestWhatIsPendingAtARelayIsPendingBehindIt(t *testing.T) {
	a, tip := holdingContractRevocation(t, t.TempDir())
	lagging := startLagging(t)
	relay := listenComparing(t, t.TempDir(), peered(t, a), asking(lagging))
	second := listenComparing(t, t.TempDir(), peered(t, relay), asking(lagging))
	repo := t.TempDir()
	settings := []func(*config.Config){peered(t, second), asking(lagging), sourcedFrom(t, a), bounded(time.Hour)}
	leaf := listenComparing(t, repo, settings...)
	awaitLevel(t, leaf, ever)
	expect(t, summaryOfWhole(leaf, tip, patient), unknown)
	expect(t, summaryOfWhole(leaf, kit.Line("unaffected", 2), patient), "valid")

	kit.Must(0, leaf.Close())
	restarted := openIn(t, repo, settings...)
	// Its age rested on the pending revocation, which it has forgotten.
	expect(t, summaryOfWhole(restarted, kit.Line("unaffected", 2), offline), unknown)
	kit.Must(0, restarted.Close())

	leaf = listenComparing(t, repo, settings...)
	lagging.IsLagging.Store(false)
	awaitSummary(t, leaf, tip, revoked)
}

func TestARelayedPendingRevocationTakesItsAgesWithItWhenItIsDropped(t *testing.T) {
	source, relay := startHost(t), startHost(t)
	tip, revocation := revokedLine("dropped")
	var isDropped atomic.Bool
	named := fmt.Sprintf(`{"pending":[{"via":[%q],"effects":[%q]}],"ages":[{"node":%q,"ms":1}]}`,
		relay.ID(), effectOnWire(t, revocation), source.ID())
	answerAs(relay, digestProtocol, func(q asked) []byte {
		if isDropped.Load() || !q.Summary {
			return []byte(`{"summaries":[{"count":0}]}`)
		}
		return fmt.Appendf(nil, `{"summaries":[{"count":0}],"report":%s}`, named)
	})
	leaf := listenComparing(t, t.TempDir(), configured(relay), withSources(source.ID().String()), bounded(time.Hour))
	awaitLevel(t, leaf, ever)
	expect(t, summaryOfWhole(leaf, tip, offline), unknown)
	isDropped.Store(true)
	kit.Eventually(t, "the age is forgotten", func() bool { return leaf.Ready() != nil })
	expectServing(t, leaf, tip, unknown)
}

func TestABoundAppliesToEachSourceThroughRelays(t *testing.T) {
	const bound = 2 * time.Second
	first, second, tip := listen(t), listen(t), kit.Line("sourced", 2)
	relay := listen(t, peered(t, listen(t, peered(t, first, second)))) // both would compare only once an hour
	repo := t.TempDir()
	self := openIn(t, repo)
	sources := withSources(identityOf(t, first).ID, identityOf(t, second).ID, identityOf(t, self).ID)
	kit.Must(0, self.Close())
	leaf := listenIn(t, repo, peered(t, relay), sources, bounded(bound))
	awaitLevel(t, leaf, time.Now())
	command := open(t, peered(t, relay), sourcedFrom(t, second), bounded(time.Hour))
	expect(t, summaryOfWhole(command, tip, patient), "valid")

	kit.Must(0, second.Close())
	time.Sleep(bound)
	expectServing(t, leaf, tip, unknown)
	expect(t, summaryOfWhole(command, tip, node.Options{MaxStaleness: bound}), unknown)
	said := verifyBytes(leaf, kit.CAR(tip), patient)[0].Problems[0].Message
	if !strings.Contains(said, identityOf(t, second).ID) {
		t.Errorf("the verdict does not name the source: %s", said)
	}
	expect(t, summaryOfWhole(leaf, tip, node.Options{MaxStaleness: time.Hour}), "valid")
}

func TestWhichAgesAreTaken(t *testing.T) {
	const transit = 300 * time.Millisecond
	source := startHost(t).ID()
	fresh := fmt.Sprintf(`{"node":%q,"ms":0}`, source)
	filler := strings.Repeat(fmt.Sprintf(`{"node":%q,"ms":5},`, startHost(t).ID()), 1024)
	cases := map[string]struct {
		report  string
		isTaken bool
	}{
		"a fresh one":           {`{"ages":[` + fresh + `]}`, true},
		"of an earlier release": {`null`, false},
		"a negative one":        {fmt.Sprintf(`{"ages":[{"node":%q,"ms":-5}]}`, source), false},
		"one that overflows":    {fmt.Sprintf(`{"ages":[{"node":%q,"ms":18446744073710}]}`, source), false},
		"one too many":          {`{"ages":[` + filler + fresh + `]}`, false},
		"of a relay behind":     {fmt.Sprintf(`{"ages":[%s],"lags":[{"via":[%q]}]}`, fresh, source), false},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			relay := startHost(t)
			var answers atomic.Int64
			var lastAsked atomic.Pointer[time.Time]
			answerAs(relay, digestProtocol, func(asked) []byte {
				lastAsked.Store(new(time.Now()))
				time.Sleep(transit)
				answers.Add(1)
				return []byte(`{"summaries":[{"count":0}],"report":` + c.report + `}`)
			})
			leaf := listenComparing(t, t.TempDir(), configured(relay), withSources(source.String()))
			kit.Eventually(t, "a comparison has ended", func() bool { return answers.Load() > 1 })
			at := leaf.Stats().CaughtUp
			if at.IsZero() == c.isTaken || time.Since(at) < transit || at.After(*lastAsked.Load()) {
				t.Errorf("it counts as level with the source at %v", at)
			}
		})
	}
}

func TestAStrangerGivesNoAges(t *testing.T) {
	source, stranger := startHost(t).ID(), startHost(t)
	var answers atomic.Int64
	answerAs(stranger, digestProtocol, func(asked) []byte {
		answers.Add(1)
		return fmt.Appendf(nil, `{"summaries":[{"count":0}],"report":{"ages":[{"node":%q,"ms":0}]}}`, source)
	})
	leaf := listenComparing(t, t.TempDir(), peered(t, listen(t)), withSources(source.String()), bounded(time.Hour))
	connect(t, stranger, leaf)
	kit.Eventually(t, "a comparison has ended", func() bool { return answers.Load() > 1 })
	expectServing(t, leaf, kit.Line("hearsay", 1), unknown)
}

func TestAnyReplicaSpeaksForItsStore(t *testing.T) {
	url, tip := kit.SharedDatabase(t), kit.Line("replicas", 2)
	shared := func(c *config.Config) { c.Store.URL = url }
	named := listen(t, shared)
	asSource := sourcedFrom(t, named)
	other := listen(t, shared, asSource, bounded(time.Hour))
	kit.Must(0, named.Close())
	expectServing(t, other, tip, "valid")
	leaf := listen(t, peered(t, other), asSource, bounded(time.Hour))
	awaitLevel(t, leaf, ever)
	expectServing(t, leaf, tip, "valid")
}

func TestSourcesNeedAPeerAndMustBePeerIDs(t *testing.T) {
	alone := open(t, sourcedFrom(t, listen(t)), bounded(time.Hour))
	if err := alone.Listen(t.Context()); err == nil || !strings.Contains(err.Error(), "no configured peer") {
		t.Errorf("listening gives %v", err)
	}
	expect(t, summaryOfWhole(alone, kit.Line("alone", 1), patient), unknown)

	settings := config.Default()
	settings.Network.Sources = []string{"/ip4/127.0.0.1/tcp/1"}
	_, err := node.Open(t.Context(), t.TempDir(), settings, nil)
	if err == nil || !strings.Contains(err.Error(), "network.sources") {
		t.Errorf("opening gives %v", err)
	}
}

func TestANodeRecoversOnceAnotherPeerHasSuppliedWhatADeadOneHad(t *testing.T) {
	_, revocations := revokedLines("supplied", 6, 1)
	original := listen(t)
	store(t, original, revocations[:3]...)
	var had struct{ Summaries json.RawMessage }
	kit.Must(0, json.Unmarshal(kit.Must(askAs(t, startHost(t), original, []byte(`{"summary":true}`))), &had))
	dying := startHost(t)
	answerAs(dying, digestProtocol, func(q asked) []byte {
		if q.Summary {
			return fmt.Appendf(nil, `{"summaries":%s}`, had.Summaries)
		}
		return []byte(`{"failed":true}`)
	})
	other, tip := listen(t), kit.Line("spared", 1)
	store(t, other, revocations[1:]...) // more than the dead one had, but not all of that
	n := listenComparing(t, t.TempDir(), naming(addressOfHost(dying), identityOf(t, other).Addresses[0]))
	awaitRevocations(t, n, 5)
	expectServing(t, n, tip, unknown)
	kit.Must(0, dying.Close())
	time.Sleep(200 * time.Millisecond) // several comparisons with the other
	expectServing(t, n, tip, unknown)

	store(t, other, revocations[0])
	awaitCurrent(t, n)
	expectServing(t, n, tip, "valid")
}

func TestANodeRecoversOnTheWordOfARelayThatWasLevelWithTheDeadPeer(t *testing.T) {
	dying, isAhead := startOutrunning(t)
	isAhead.Store(true)
	relay, tip := startHost(t), kit.Line("spared", 1)
	var held atomic.Int64
	answerAs(relay, digestProtocol, func(asked) []byte {
		return fmt.Appendf(nil,
			`{"summaries":[{"count":0}],"report":{"ages":[{"node":%q,"ms":3600000,"held":"%043d="}]}}`,
			dying.ID(), held.Load())
	})
	n := listenComparing(t, t.TempDir(), naming(addressOfHost(dying), addressOfHost(relay)))
	expectServing(t, n, tip, unknown)
	kit.Must(0, dying.Close())
	expectServing(t, n, tip, unknown)
	held.Store(4)
	awaitCurrent(t, n)
}

func TestABitswapOnlyPeerCountsForNothingAfterARestartWhileItIsDown(t *testing.T) {
	tip, repo := kit.Line("plain", 2), t.TempDir()
	plain := startScripted(t, serving(tip)).host
	settings := []func(*config.Config){naming(addressOfHost(plain)), bounded(time.Nanosecond)}
	n := listenIn(t, repo, settings...)
	awaitCurrent(t, n)
	kit.Must(0, n.Close())
	kit.Must(0, plain.Close())
	n = listenIn(t, repo, settings...)
	awaitCurrent(t, n)
	expectServing(t, n, tip, "valid")
	kit.Must(0, n.Close())
	command := openIn(t, repo, settings...)
	expect(t, summaryOfWhole(command, tip, offline), "valid")
	expect(t, summaryOfWhole(command, tip, patient), "valid")
}

type lockedLog struct {
	mutex sync.Mutex
	text  bytes.Buffer
}

func (l *lockedLog) Write(line []byte) (int, error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.text.Write(line)
}

func (l *lockedLog) linesWith(words string) (lines []string) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	for line := range strings.Lines(l.text.String()) {
		if strings.Contains(line, words) {
			lines = append(lines, line)
		}
	}
	return lines
}

func TestANodeWarnsOnceOfEachPeerThatTreatsItAsAStranger(t *testing.T) {
	repo := t.TempDir()
	before := listenIn(t, repo)
	toNode := peered(t, before)
	kit.Must(0, before.Close())
	listing, unlisting := listen(t, toNode), listen(t)

	settings := config.Default()
	settings.Network.Listen = []string{"/ip4/127.0.0.1/tcp/0"}
	settings.Network.CatchUp.Duration = 20 * time.Millisecond
	peered(t, listing, unlisting)(&settings)
	var log lockedLog
	n := kit.Must(node.Open(t.Context(), repo, settings, slog.New(slog.NewTextHandler(&log, nil))))
	defer func() { kit.Must(0, n.Close()) }()
	kit.Must(0, n.Listen(t.Context()))
	for range 3 {
		awaitLevel(t, n, time.Now())
	}
	warnings := log.linesWith("as a stranger")
	if len(warnings) != 1 || !strings.Contains(warnings[0], identityOf(t, unlisting).ID) {
		t.Errorf("it warned: %q", warnings)
	}
}
