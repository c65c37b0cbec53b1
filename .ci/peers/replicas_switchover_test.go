package peers

// What an administrator does to a server under running replicas: a switchover, a reload and a limit.

import (
	"net/http"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestReplicasFollowASwitchoverThatLeavesTheOldPrimaryUp(t *testing.T) {
	for name, fence := range map[string]func(*database){
		"by a reload": func(d *database) { d.set("default_transaction_read_only", "on") },
		"for new sessions only": func(d *database) {
			kit.SQL(d.url(), "ALTER DATABASE postgres SET default_transaction_read_only = on")
		},
	} {
		t.Run(name, func(t *testing.T) {
			former := startDatabase(t)
			next := former.startStandby()
			url := databaseURL("127.0.0.1:"+former.port+",127.0.0.1:"+next.port, databasePassword)
			connected := []*replica{siteOn(t, url).startReplica()}
			tip, revocation := guardedChain("switchover")
			connected[0].mustStore(tip)
			expectEverywhere(t, connected, tip, "valid")

			fence(former)
			expectOutage(t, connected, tip) // there is no primary
			written := kit.Select(former.url(), "SELECT pg_current_wal_lsn()")
			await(t, "the standby has every commit", func() bool {
				return kit.Select(next.url(), "SELECT pg_last_wal_replay_lsn() >= '"+written+"'") == "t"
			})
			next.run("pg_ctl", "promote", "-D", "data")
			kit.SQL(next.url()+"&default_transaction_read_only=off", "ALTER DATABASE postgres RESET ALL")

			siteOn(t, url).startReplica().mustStore(revocation)
			expectEverywhere(t, connected, tip, "revoked")
			connected[0].mustStore(guardedTip)
			expectEverywhere(t, connected, guardedTip, "valid")
		})
	}
}

func TestReplicasCommitDurablyThoughAReloadSaysOtherwise(t *testing.T) {
	db := startDatabase(t)
	r := siteOn(t, db.url()).startReplica()
	revoked, revocation := guardedChain("durable")
	r.mustStore(guardedTip, revoked)
	db.set("synchronous_commit", "off")
	// Only this process would write out a commit that did not wait.
	const findLogWriter = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'"
	logWriter := kit.Must(strconv.Atoi(kit.Select(db.url(), findLogWriter)))

	request := forwarded(guardedTip.String())
	for _, write := range []func(){
		func() { r.mustStore(revocation) },
		func() { r.decide(request) },
	} {
		kit.Must(0, syscall.Kill(logWriter, syscall.SIGSTOP))
		before := kit.Select(db.url(), "SELECT pg_current_wal_insert_lsn()")
		write()
		isFlushed := kit.Select(db.url(), "SELECT pg_current_wal_flush_lsn() > '"+before+"'")
		kit.Must(0, syscall.Kill(logWriter, syscall.SIGCONT))
		if isFlushed != "t" {
			t.Error("a write was acknowledged before it was on disk")
		}
	}
	r.Stop(os.Kill)
	db.stop("immediate")
	db.start()
	r = r.startReplica()
	r.expectHeld("revoked", revoked)
	if got := r.decide(request); got != "replayed" {
		t.Error("a request from before the crash is", got)
	}
}

func TestReplicasWorkWithTheirOpenConnectionsWhileNewOnesAreRefused(t *testing.T) {
	db := startDatabase(t)
	kit.SQL(db.url(), "CREATE ROLE app LOGIN PASSWORD 'app'; GRANT ALL ON SCHEMA public TO app")
	r := siteOn(t, "postgres://app:app@127.0.0.1:"+db.port+"/postgres?sslmode=disable").startReplica()
	tip, revocation := guardedChain("limit")
	r.mustStore(tip)
	kit.SQL(db.url(), "ALTER ROLE app CONNECTION LIMIT 0")

	atOnce(48, func(int) {
		if got := send(http.MethodGet, r.API+"/v1/tokens", nil, nil); got.status != http.StatusOK {
			t.Errorf("a listing in a burst gave %+v", got)
		}
	})
	expectEverywhere(t, []*replica{r}, tip, "valid")
	r.mustStore(revocation)
	expectEverywhere(t, []*replica{r}, tip, "revoked")

	kit.SQL(db.url(), `SELECT pg_terminate_backend(min(pid), 5000) FROM pg_stat_activity WHERE usename = 'app'`)
	r.expectHeld("revoked", tip)
	if !strings.Contains(r.run("list", "--json"), tip.String()) {
		t.Error("after one connection has ended, the others do not list the chain")
	}
}
