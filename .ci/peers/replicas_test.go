package peers

import (
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// Each way of asking gets chains of its own, so that it is the very first request after each write.
func TestReplicasHonourEachOthersWritesAtOnce(t *testing.T) {
	fleet := startReplicas(t, kit.SharedDatabase(t))
	for way, ask := range waysToAsk {
		for round := range 9 {
			writer, reader := fleet[round%3], fleet[(round+1)%3]
			tip, revocation := guardedChain(fmt.Sprint(way, round))
			ask(reader, tip) // so that it could remember an absence
			writer.mustStore(tip)
			for range 3 {
				if got := ask(reader, tip); got != "valid" {
					t.Fatalf("%s, after an import: %s", way, got)
				}
			}
			if round%2 == 0 {
				writer.mustStore(revocation)
			} else {
				kit.Must(writer.api.Revoke(t.Context(), node.Signed{Message: revocation.Message, Signature: revocation.Signature}, node.Options{}))
			}
			if got := ask(reader, tip); got != "revoked" {
				t.Fatalf("%s, after a revocation: %s", way, got)
			}
			expectEverywhere(t, fleet, tip, "revoked")
		}
	}
}

func TestReplicasRevokeAChainThatWasOnlyEverInline(t *testing.T) {
	fleet := startReplicas(t, kit.SharedDatabase(t))
	for way, ask := range map[string]func(*replica, *kit.Token) string{"API": (*replica).inline, "guard": (*replica).guardInline} {
		tip, revocation := guardedChain(way)
		before := []string{ask(fleet[0], tip), ask(fleet[0], tip)}
		fleet[1].mustStore(revocation)
		if got := append(before, ask(fleet[0], tip)); !slices.Equal(got, []string{"valid", "valid", "revoked"}) {
			t.Errorf("%s: %v", way, got)
		}
	}
}

func TestReplicasRemoveWhatAnotherImported(t *testing.T) {
	fleet := startReplicas(t, kit.SharedDatabase(t))
	for _, way := range []string{"the API by CID", "the guard by CID"} {
		tip, _ := guardedChain(way)
		fleet[0].mustStore(tip)
		expectEverywhere(t, fleet, tip, "valid")
		kit.Must(0, fleet[1].remove(tip))
		if tokens := fleet[2].list(); len(tokens) != 2 || tokens[0].Root || tokens[1].Root {
			t.Errorf("after a remove, another lists %+v", tokens)
		}
		if fleet[0].remove(tip) == nil {
			t.Error("a root was removed twice")
		}
		if collected := kit.Must(fleet[2].collect()); collected.Blocks != 2 {
			t.Errorf("collected %+v", collected)
		}
		for i, r := range fleet {
			if got := waysToAsk[way](r, tip); got == "valid" {
				t.Errorf("replica %d, %s: a collected chain is valid", i, way)
			}
		}
	}
}

// tally sends one thing to all replicas at once, four times each, and counts the outcomes.
func tally(fleet []*replica, try func(*replica) string) map[string]int {
	var mutex sync.Mutex
	counts := map[string]int{}
	atOnce(4*len(fleet), func(i int) {
		outcome := try(fleet[i%len(fleet)])
		mutex.Lock()
		defer mutex.Unlock()
		counts[outcome]++
	})
	return counts
}

func TestReplicasAcceptARequestsNonceOnce(t *testing.T) {
	fleet := startReplicas(t, kit.SharedDatabase(t))
	fleet[0].mustStore(guardedTip)
	for range 30 {
		request := forwarded(guardedTip.String())
		if got := tally(fleet, func(r *replica) string { return r.decide(request) }); !maps.Equal(got, map[string]int{"valid": 1, "replayed": 11}) {
			t.Fatal(got)
		}
	}
}

// beginLogin returns a sign-in with a nonce from the replica.
func (r *replica) beginLogin() []byte {
	wallet := kit.Wallet("visitor")
	draft := wallet.Draft(kit.App("page"), "")
	draft.Nonce = decodeLines[node.Nonce](send(http.MethodPost, r.API+"/v1/nonces", nil, nil).body)[0].Nonce
	return kit.CAR(wallet.Sign(draft))
}

func (r *replica) endLogin(signIn []byte) string {
	return send(http.MethodPost, r.API+"/v1/login?domain=example.com", nil, signIn).outcome()
}

func TestReplicasShareLogins(t *testing.T) {
	fleet := startReplicas(t, kit.SharedDatabase(t))
	signIns := make([][]byte, len(fleet))
	atOnce(len(fleet), func(i int) { signIns[i] = fleet[i].beginLogin() }) // each could make a secret of its own
	for i, signIn := range signIns {
		if ended, again := fleet[(i+1)%3].endLogin(signIn), fleet[i].endLogin(signIn); ended != "valid" || again != "401" {
			t.Errorf("a login ended on another with %s, and then where it began with %s", ended, again)
		}
	}
	for round := range 15 {
		signIn := fleet[round%3].beginLogin()
		if got := tally(fleet, func(r *replica) string { return r.endLogin(signIn) }); !maps.Equal(got, map[string]int{"valid": 1, "401": 11}) {
			t.Fatal(got)
		}
	}
}

func TestReplicasListCheckAndBackUpTheOneStore(t *testing.T) {
	fleet := startReplicas(t, kit.SharedDatabase(t))
	atOnce(len(fleet), func(i int) { fleet[i].mustStore(chains(fmt.Sprint("part", i, "-"), 20)...) })
	for i, r := range fleet {
		restored := siteOn(t, "")
		restored.run("import", r.backup())
		tokens, report := r.list(), kit.Must(r.api.Check(t.Context()))
		if len(tokens) != 240 || !report.OK || report.Blocks != 240 || report.Repaired != 0 || !reflect.DeepEqual(restored.list(), tokens) {
			t.Errorf("replica %d lists %d tokens, backs up %d and reports %+v", i, len(tokens), len(restored.list()), report)
		}
	}
}

// heirOf returns a new tip on the parents of a chain from chains.
func heirOf(series string, i int, tip *kit.Token) *kit.Token {
	name := fmt.Sprint(series, i)
	return kit.App(name+"/2").Give(kit.App("heir"), "crud/read https://files.example.com/"+name+"/; exp=876000", tip.Links[0])
}

func TestReplicasCollectBesideImportsOfTheGarbage(t *testing.T) {
	fleet := startReplicas(t, kit.SharedDatabase(t))
	for round := range 3 {
		collectBesideImports(t, fleet, round)
	}
}

// collectBesideImports needs a store that holds only what its earlier rounds left.
func collectBesideImports(t *testing.T, fleet []*replica, round int) {
	series := fmt.Sprint("garbage", round, "-")
	garbage, collector := chains(series, 240), fleet[round]
	collector.mustStore(garbage...)
	kit.Must(0, collector.remove(garbage...))
	kept := make([]*kit.Token, len(garbage)/2)
	for i := range kept {
		if kept[i] = garbage[i]; i%4 < 2 {
			kept[i] = heirOf(series, i, garbage[i])
		}
	}
	atOnce(3, func(task int) {
		var err error
		if task == 0 {
			_, err = collector.collect()
		}
		for i := task - 1; task > 0 && i < len(kept) && err == nil; i += 2 {
			_, err = fleet[(round+task)%3].store(kept[i])
		}
		if err != nil {
			t.Error(err)
		}
	})
	collector.expectHeld("valid", kept...)
	collector.expectSound()
	kit.Must(collector.collect())
	if got, want := len(fleet[(round+1)%3].list()), (round+1)*4*len(kept); got != want {
		t.Errorf("%d tokens are left, not %d", got, want)
	}
}

func TestReplicasStartAtOnceOnAnEmptyDatabase(t *testing.T) {
	kit.SharedDatabase(t)
	for round := range 4 {
		t.Run(fmt.Sprint(round), func(t *testing.T) {
			fleet := startReplicas(t, kit.Database(t))
			fleet[0].mustStore(guardedTip)
			expectEverywhere(t, fleet, guardedTip, "valid")
		})
	}
}

func TestReplicasRefuseANewerSchema(t *testing.T) {
	url := kit.SharedDatabase(t)
	running := siteOn(t, url).startReplica()
	running.mustStore(guardedTip)
	expectEverywhere(t, []*replica{running}, guardedTip, "valid")
	kit.SQL(url, "UPDATE cacaonode_schema SET version = version + 1")
	expectOutage(t, []*replica{running}, guardedTip)
	for _, args := range [][]string{{"list"}, {"check"}, daemonOnLoopback} {
		if said := siteOn(t, url).expect(2, args...).Stderr; !strings.Contains(said, "upgrade cacaonode") {
			t.Errorf("%s said %s", args[0], said)
		}
	}
}

func TestReplicasBackupMovesBetweenEngines(t *testing.T) {
	shared := siteOn(t, kit.SharedDatabase(t))
	first, last, kept := siteOn(t, ""), siteOn(t, ""), chains("kept", 10)
	revoked, revocations := revokedChains("moved", 10)
	first.hold(slices.Concat(kept, revoked[:5])...)
	first.expect(0, "import", fileOf(t, kit.CAR(revocations...)))
	first.run("remove", kept[0].String(), revocations[9].String())
	want := first.list()
	for _, move := range [][2]site{{first, shared}, {shared, last}} {
		to := move[1]
		to.program.Run(to.repo, "import", move[0].backup()) // its status is that of the revoked chains
		if got := to.list(); !reflect.DeepEqual(got, want) {
			t.Errorf("the %d tokens that arrived differ from the %d that left", len(got), len(want))
		}
		to.expectRevoked(revoked...)
		to.expectValid(kept...)
		to.expectSound()
	}
}

func TestReplicasPassOnEachOthersRevocationsToAPeer(t *testing.T) {
	fleet, plain := startReplicas(t, kit.SharedDatabase(t)), siteOn(t, "")
	tips, revocations := revokedChains("heard", 3)
	plain.hold(tips...)
	fleet[1].mustStore(revocations[0])
	peer := plain.start(fleet[0].Daemon)
	awaitRevocations(t, peer, 1)
	for i := 1; i < 3; i++ {
		fleet[i].mustStore(revocations[i])
		awaitRevocations(t, peer, i+1)
	}
	plain.expectRevoked(tips...)
}
