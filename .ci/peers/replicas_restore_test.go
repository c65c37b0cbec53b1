package peers

// Restores with PostgreSQL's own tools, under replicas that run or restart meanwhile.

import (
	"os"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func (d *database) dump() { d.run("pg_dump", "-Fc", "-f", "dump", d.url()) }

func (d *database) restore(flags ...string) {
	d.t.Helper()
	d.run(append(append([]string{"pg_restore", "--exit-on-error", "-d", d.url()}, flags...), "dump")...)
}

func (d *database) empty() { kit.SQL(d.url(), "DROP SCHEMA public CASCADE; CREATE SCHEMA public") }

func (s site) expectRefusal(cause string) {
	s.t.Helper()
	for _, args := range [][]string{{"list"}, daemonOnLoopback} {
		if said := s.expect(2, args...).Stderr; !strings.Contains(said, cause) {
			s.t.Errorf("%s said %s", args[0], said)
		}
	}
}

func TestReplicasWaitOutARestore(t *testing.T) {
	db := startDatabase(t)
	running, stopped := siteOn(t, db.url()).startReplica(), siteOn(t, db.url())
	early, earlyRevocation := guardedChain("before the dump")
	late, lateRevocation := guardedChain("after the dump")
	stopped.hold(guardedTip, early, late)
	running.mustStore(earlyRevocation)
	db.dump()
	running.mustStore(lateRevocation)
	request := forwarded(guardedTip.String())
	if got := running.decide(request); got != "valid" {
		t.Fatal(got)
	}

	db.empty()
	expectOutage(t, []*replica{running}, guardedTip)
	stopped.expectRefusal("it is empty")
	for _, section := range []string{"pre-data", "data"} {
		db.restore("--section", section)
		expectOutage(t, []*replica{running}, guardedTip)
		stopped.expectRefusal("if a restore is under way")
	}
	db.restore("--section", "post-data")

	running.awaitReady()
	await(t, "the later revocation is written back", func() bool { return stopped.judge(late)[0].isRevoked() })
	fleet := []*replica{running, stopped.startReplica()}
	expectEverywhere(t, fleet, guardedTip, "valid")
	expectEverywhere(t, fleet, early, "revoked")
	expectEverywhere(t, fleet, late, "revoked")
	for i, r := range fleet {
		if r.decide(request) == "valid" {
			t.Errorf("replica %d lets a request pass again that came after the dump", i)
		}
	}
}

func TestReplicasRefuseAReplayAfterARestoreThatNoneSaw(t *testing.T) {
	db := startDatabase(t)
	r := siteOn(t, db.url()).startReplica()
	r.mustStore(guardedTip)
	first := r.beginLogin() // so that the dump has the secret
	db.dump()
	request := forwarded(guardedTip.String())
	if passed, loggedIn := r.decide(request), r.endLogin(first); passed != "valid" || loggedIn != "valid" {
		t.Fatal(passed, loggedIn)
	}
	r.Stop(os.Kill)
	db.restore("--clean")

	r = siteOn(t, db.url()).startReplica()
	if r.decide(request) == "valid" {
		t.Error("a request passed twice")
	}
	if r.endLogin(first) == "valid" {
		t.Error("a login passed twice")
	}
	expectEverywhere(t, []*replica{r}, guardedTip, "valid")
	if got := r.endLogin(r.beginLogin()); got != "valid" {
		t.Error("a new login gave", got)
	}
}

func TestReplicasTakeAnotherStoreOnlyWhenTold(t *testing.T) {
	db := startDatabase(t)
	r := siteOn(t, db.url()).startReplica()
	tip, revocation := guardedChain("first store")
	r.mustStore(tip, revocation)

	db.empty()
	other := siteOn(t, db.url())
	other.hold(tip)
	expectOutage(t, []*replica{r}, tip)
	if said := r.expect(2, "accept-store").Stderr; !strings.Contains(said, "stop it first") {
		t.Error("beside a daemon, accept-store said", said)
	}
	r.Stop(os.Interrupt)
	other.expectValid(tip) // so nothing was written to a store that is not the replica's
	r.expectRefusal("cacaonode accept-store")

	if said := r.run("accept-store"); !strings.Contains(said, "2 tokens and 0 revocations") {
		t.Error("accept-store said", said)
	}
	r.expectValid(tip)
	if said := siteOn(t, "").expect(2, "accept-store").Stderr; !strings.Contains(said, "store.url is not set") {
		t.Error("without a URL, accept-store said", said)
	}
}
