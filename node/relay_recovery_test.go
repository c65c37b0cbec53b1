package node_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestARelayThatIsFastEnoughPassesThePaceOn(t *testing.T) {
	const within = 700
	slow := startHost(t)
	var isAsked atomic.Bool
	answerAs(slow, digestProtocol, func(q asked) []byte {
		if q.Report.Within == within && q.Report.Hops == 2 {
			isAsked.Store(true)
		}
		return holdingNothing(q)
	})
	fast := listenComparing(t, t.TempDir(), configured(slow))
	awaitLevel(t, fast, ever)
	question := fmt.Appendf(nil, `{"summary":true,"report":{"within":%d,"hops":3}}`, within)
	kit.Must(askAs(t, startHost(t), fast, question))
	kit.Eventually(t, "the next relay is asked to keep pace", isAsked.Load)
}

func TestARelayThatIsStuckStopsNoNodeThatHasAnother(t *testing.T) {
	source, stuck, tip := listen(t), startHost(t), kit.Line("two", 2)
	_, revocations := revokedLines("two", 2, 1)
	store(t, source, revocations...)
	lag := fmt.Sprintf(`{"behind":%q,"holds":{"count":1,"digest":"%043d="},"via":[%q]}`,
		identityOf(t, source).ID, 4, stuck.ID())
	answerAs(stuck, digestProtocol, func(q asked) []byte {
		if q.Summary {
			return []byte(`{"summaries":[{"count":0}],"report":{"lags":[` + lag + `]}}`)
		}
		return []byte(`{"behind":true}`)
	})
	sound := listenComparing(t, t.TempDir(), peered(t, source))
	leaf := listenComparing(t, t.TempDir(), naming(addressOfHost(stuck), identityOf(t, sound).Addresses[0]))
	behindLeaf := listenComparing(t, t.TempDir(), peered(t, leaf))
	awaitCurrent(t, leaf, behindLeaf)
	expectServing(t, leaf, tip, "valid")
}

func TestAnAgeFromBeforeALagDoesNotEndIt(t *testing.T) {
	source, stuck, other := startHost(t).ID(), startHost(t), startHost(t)
	var answers atomic.Int64
	answerAs(stuck, digestProtocol, func(asked) []byte {
		answers.Add(1)
		return fmt.Appendf(nil, `{"summaries":[{"count":0}],"behind":true,"report":{"lags":[`+
			`{"behind":%q,"holds":{"count":1,"digest":"%043d="},"via":[%q]}]}}`, source, 4, stuck.ID())
	})
	answerAs(other, digestProtocol, func(asked) []byte {
		return fmt.Appendf(nil, `{"summaries":[{"count":0}],"report":{"ages":[{"node":%q,"ms":3600000}]}}`, source)
	})
	leaf := listenComparing(t, t.TempDir(), naming(addressOfHost(stuck), addressOfHost(other)))
	kit.Eventually(t, "several comparisons have ended", func() bool { return answers.Load() > 3 })
	expectServing(t, leaf, kit.Line("old", 1), unknown)
}

func TestAVerdictUsesNoAgeThatWasDroppedWhileItAsked(t *testing.T) {
	source, relay := startHost(t), startHost(t)
	tip, revocation := revokedLine("meanwhile")
	named := fmt.Sprintf(`{"pending":[{"via":[%q],"effects":[%q]}],"ages":[{"node":%q,"ms":1}]}`,
		relay.ID(), effectOnWire(t, revocation), source.ID())
	var isDropped atomic.Bool
	var asker atomic.Pointer[node.Node]
	answerAs(relay, digestProtocol, func(q asked) []byte {
		if !q.Summary { // the verdict's question
			isDropped.Store(true)
			for !asker.Load().Stats().CaughtUp.IsZero() && t.Context().Err() == nil {
				time.Sleep(time.Millisecond)
			}
		}
		if isDropped.Load() {
			return []byte(`{"summaries":[{"count":0}]}`)
		}
		return fmt.Appendf(nil, `{"summaries":[{"count":0}],"report":%s}`, named)
	})
	leaf := listenComparing(t, t.TempDir(), configured(relay), withSources(source.ID().String()), bounded(time.Hour))
	asker.Store(leaf)
	awaitLevel(t, leaf, ever)
	expect(t, summaryOfWhole(leaf, tip, patient), unknown)
}

// asIfRestored leaves the mark of pg_restore, which also gives each table a new file.
func asIfRestored(url string) { kit.SQL(url, "VACUUM FULL cacaonode_nonces") }

func TestACopyOfAStoreDoesNotSpeakForTheReplicasOfTheOriginal(t *testing.T) {
	url := kit.SharedDatabase(t)
	shared := func(c *config.Config) { c.Store.URL = url }
	original := listen(t, shared)
	asSource := sourcedFrom(t, original)
	kit.Must(0, original.Close())
	asIfRestored(url)
	leaf := listen(t, peered(t, listen(t, shared)), asSource, bounded(time.Hour))
	expectServing(t, leaf, kit.Line("copied", 2), unknown)
}

func TestAReplicaThatRunsThroughARestoreGoesOnSpeakingForTheOthers(t *testing.T) {
	url := kit.SharedDatabase(t)
	shared := func(c *config.Config) { c.Store.URL = url }
	named := listen(t, shared)
	asSource := sourcedFrom(t, named)
	running := listen(t, shared)
	kit.Must(0, named.Close())
	asIfRestored(url)
	awaitLevel(t, listenComparing(t, t.TempDir(), peered(t, running), asSource, bounded(time.Hour)), ever)
	later := listen(t, shared)
	awaitLevel(t, listenComparing(t, t.TempDir(), peered(t, later), asSource, bounded(time.Hour)), ever)
}

func TestAReplicaThatNobodyAsksListsItselfAgainAfterARestore(t *testing.T) {
	url := kit.SharedDatabase(t)
	shared := func(c *config.Config) { c.Store.URL = url }
	asSource := sourcedFrom(t, listen(t, shared))
	asIfRestored(url)
	later := listen(t, shared)
	awaitLevel(t, listenComparing(t, t.TempDir(), peered(t, later), asSource, bounded(time.Hour)), ever)
}
