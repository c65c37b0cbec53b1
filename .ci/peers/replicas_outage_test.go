package peers

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

var daemonOnLoopback = []string{"daemon", "--api", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0"}

// expectOutage asks everything at once, since each answer may take a timeout.
func expectOutage(t *testing.T, fleet []*replica, tip *kit.Token) {
	var asking sync.WaitGroup
	for i, r := range fleet {
		for way, ask := range waysToAsk {
			asking.Go(func() {
				if got := ask(r, tip); got != "503" && got != "unavailable" {
					t.Errorf("replica %d, %s, without its database: %s", i, way, got)
				}
			})
		}
		asking.Go(func() {
			if got := send(http.MethodGet, r.API+"/readyz", nil, nil); got.status != http.StatusServiceUnavailable {
				t.Errorf("replica %d, /readyz, without its database: %+v", i, got)
			}
		})
	}
	asking.Wait()
}

func TestReplicasFailClosedAndRecover(t *testing.T) {
	db, relay := startDatabase(t), kit.StartRelay(t, 0)
	fleet := startReplicas(t, databaseURL(relay.ToPort(db.port), databasePassword))
	for _, outage := range []struct {
		name       string
		begin, end func()
	}{
		{"stopped", func() { db.stop("fast") }, db.start},
		{"crashed", func() { db.stop("immediate") }, db.start},
		{"silent", relay.Hold, relay.Mend},
	} {
		t.Log("the database is", outage.name)
		tip, revocation := guardedChain(outage.name)
		fleet[0].mustStore(tip)
		expectEverywhere(t, fleet, tip, "valid")
		request, signIn := forwarded(tip.String()), fleet[0].beginLogin()
		if got := fleet[0].decide(request); got != "valid" {
			t.Error(got)
		}
		outage.begin()
		var writes sync.WaitGroup
		writes.Go(func() {
			if stored, _ := fleet[1].store(kit.Line(outage.name, 2)); stored != nil {
				t.Error("an import was acknowledged")
			}
		})
		writes.Go(func() {
			if got := fleet[2].endLogin(signIn); got != "503" {
				t.Error("a login ended with", got)
			}
		})
		expectOutage(t, fleet, tip)
		writes.Wait()
		outage.end()
		for _, r := range fleet {
			r.awaitReady()
		}
		expectEverywhere(t, fleet, tip, "valid")
		if got := fleet[1].decide(request); got != "replayed" {
			t.Error("a request from before the outage is", got)
		}
		fleet[2].mustStore(revocation)
		expectEverywhere(t, fleet, tip, "revoked")
	}
	fleet[0].expectSound()
}

func TestReplicasLearnWhatWasRevokedWhileTheyWereCutOff(t *testing.T) {
	db, relay := startDatabase(t), kit.StartRelay(t, 0)
	near, far := siteOn(t, db.url()).startReplica(), siteOn(t, databaseURL(relay.ToPort(db.port), databasePassword)).startReplica()
	tip, revocation := guardedChain("cut off")
	near.mustStore(tip)
	expectEverywhere(t, []*replica{far}, tip, "valid")
	relay.Hold()
	near.mustStore(revocation)
	expectOutage(t, []*replica{far}, tip)
	relay.Mend()
	await(t, "it knows of the revocation", func() bool {
		got := far.byCID(tip)
		if got == "valid" {
			t.Fatal("a revoked chain is valid")
		}
		return got == "revoked"
	})
	expectEverywhere(t, []*replica{far}, tip, "revoked")
}

func TestReplicasNeverShowThePassword(t *testing.T) {
	db := startDatabase(t)
	t.Setenv("CACAONODE_LOG_LEVEL", "debug")
	expectHidden := func(where string, text any) {
		t.Helper()
		if strings.Contains(fmt.Sprint(text), passwordMark) {
			t.Errorf("%s shows the password: %.2000s", where, fmt.Sprint(text))
		}
	}
	expectRefused := func(url string) {
		t.Helper()
		for _, args := range [][]string{{"list"}, {"check", "--json"}, daemonOnLoopback} {
			expectHidden(args[0], siteOn(t, url).expect(2, args...))
		}
	}
	r := siteOn(t, db.url()).startReplica()
	look := func() {
		t.Helper()
		for _, route := range []string{
			"GET /metrics", "GET /readyz", "GET /healthz", "GET /v1/node", "GET /v1/tokens", "GET /v1/export?all", "GET /v1/chains/" + guardedTip.String(),
			"GET /ipfs/" + guardedTip.String() + "?format=raw", "POST /v1/gc", "POST /v1/check", "POST /v1/nonces",
		} {
			method, path, _ := strings.Cut(route, " ")
			expectHidden(route, send(method, r.API+path, nil, nil))
		}
		expectHidden("the guard", send(http.MethodGet, r.Guard+"/check", forwarded(guardedTip.String()), nil))
		expectHidden("import", binary.Run(r.repo, "import", fileOf(t, kit.CAR(guardedTip))))
	}
	r.mustStore(guardedTip)
	look()

	host := "127.0.0.1:" + db.port
	for _, url := range []string{
		databaseURL(host, "wrong "+databasePassword),
		db.url() + "&connect_timeout=soon",
		"postgres://test@" + host + "/postgres?sslmode=disable&password=" + passwordMark,
		"postgres://test:" + passwordMark + "%zz@" + host + "/postgres",
		"postgres://test:" + passwordMark + "@" + passwordMark + "@" + host + "/postgres",
		"mysql://test:" + passwordMark + "@" + host + "/postgres",
	} {
		expectRefused(url)
	}

	kit.SQL(db.url(), "ALTER ROLE test PASSWORD 'changed'")
	db.stop("fast")
	expectRefused(db.url())
	look()
	db.start()
	look()
	r.Stop(os.Interrupt)
	if expectHidden("the log", r.Log()); !strings.Contains(r.Log(), "password authentication failed") {
		t.Errorf("the log does not give the cause:\n%s", r.Log())
	}
}
