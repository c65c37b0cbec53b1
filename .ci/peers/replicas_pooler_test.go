package peers

// Replicas behind pgbouncer.

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// startPooler returns the URL of a pgbouncer. It takes the server's sessions in turn, and clears each after every
// transaction, so whatever relies on keeping one fails every time. Further settings override those.
func (d *database) startPooler(mode string, settings ...string) string {
	folder, port := serverFolder(d.t), freePort()
	for name, text := range map[string]string{
		"users": `"test" "` + strings.ReplaceAll(databasePassword, `"`, `""`) + `"`,
		"settings": strings.Join([]string{
			"[databases]", "postgres = host=127.0.0.1 port=" + d.port,
			"[pgbouncer]", "listen_addr = 127.0.0.1", "listen_port = " + port, "unix_socket_dir =",
			"auth_type = plain", "auth_file = users", "pool_mode = " + mode, "default_pool_size = 40",
			"server_round_robin = 1", "server_reset_query_always = 1", strings.Join(settings, "\n"),
		}, "\n"),
	} {
		kit.Must(0, os.WriteFile(filepath.Join(folder, name), []byte(text+"\n"), 0o644))
	}
	pooler := asServer(folder, "pgbouncer", "settings")
	kit.Must(0, pooler.Start())
	d.t.Cleanup(func() {
		kit.Must(0, pooler.Process.Kill())
		_ = pooler.Wait() // it says that it was killed
	})
	await(d.t, "pgbouncer listens", func() bool {
		connection, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && connection.Close() == nil
	})
	return databaseURL("127.0.0.1:"+port, databasePassword)
}

func TestReplicasWorkBehindAPooler(t *testing.T) {
	for _, mode := range []string{"session", "transaction"} {
		t.Run(mode, func(t *testing.T) {
			fleet := startReplicas(t, startDatabase(t).startPooler(mode))
			collectBesideImports(t, fleet, 0)

			tip, revocation := guardedChain("pooled")
			fleet[0].mustStore(tip)
			request := forwarded(tip.String())
			if got := tally(fleet, func(r *replica) string { return r.decide(request) }); got["valid"] != 1 {
				t.Error("one request, sent to all, gave", got)
			}
			if got := fleet[1].endLogin(fleet[2].beginLogin()); got != "valid" {
				t.Error("a login gave", got)
			}
			fleet[1].mustStore(revocation)
			expectEverywhere(t, fleet, tip, "revoked")
		})
	}
}

func TestReplicasBehindAPoolerOutliveOneThatStopsWithALock(t *testing.T) {
	for _, isKilled := range []bool{true, false} {
		t.Run(fmt.Sprint("killed=", isKilled), func(t *testing.T) {
			db := startDatabase(t)
			t.Setenv("TEST_POSTGRES", db.url()) // where freezeWith looks for the lock
			fleet, tips := startReplicas(t, db.startPooler("transaction")), chains("pooled", 1500)
			victim := fleet[0]
			var stored []*kit.Token
			awaitWork := victim.freezeWith(db.url()+"&search_path=public", writingLock, 1, func() {
				stored, _ = victim.store(tips...)
			})
			interrupt(t, fleet, isKilled, awaitWork, tips[len(tips)-20:])
			fleet[2].expectHeld("valid", stored[max(0, len(stored)-100):]...)
		})
	}
}

func TestReplicasBehindAPoolerLeaveNoLockAfterACommitFails(t *testing.T) {
	db := startDatabase(t)
	fleet := startReplicas(t, db.startPooler("transaction", "server_reset_query_always = 0"))
	tip, revocation := guardedChain("failed commit")
	kit.SQL(db.url(), `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''refused''; END';
		CREATE CONSTRAINT TRIGGER refuse AFTER UPDATE ON cacaonode_head INITIALLY DEFERRED
		FOR EACH ROW EXECUTE FUNCTION refuse()`)
	if stored, _ := fleet[0].store(tip); len(stored) > 0 {
		t.Fatal("a commit that failed was acknowledged")
	}
	kit.SQL(db.url(), "DROP TRIGGER refuse ON cacaonode_head")
	await(t, "no lock is held", func() bool {
		return kit.Select(db.url(), "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'") == "0"
	})
	fleet[1].mustStore(tip)
	fleet[2].mustStore(revocation)
	expectEverywhere(t, fleet, tip, "revoked")
}

func TestReplicasRefuseAPoolerInStatementMode(t *testing.T) {
	siteOn(t, startDatabase(t).startPooler("statement")).expectRefusal("must be in session or transaction mode")
}
