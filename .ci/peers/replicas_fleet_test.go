package peers

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/client"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

const hangLimit = time.Minute

var patient = &http.Client{Timeout: hangLimit}

// repoOn makes a repo whose store is in a database or, if the URL is empty, in Badger.
func repoOn(t testing.TB, url string) string {
	repo := t.TempDir()
	settings := fmt.Appendf(nil, "[store]\nurl = %q\n[owners]\n'https://files.example.com/guarded/' = [%q]\n", url, kit.Wallet("guarded").DID)
	kit.Must(0, os.WriteFile(filepath.Join(repo, "config.toml"), settings, 0o600))
	return repo
}

func siteOn(t *testing.T, url string) site { return site{t, binary, repoOn(t, url)} }

// replica is a running daemon with a guard.
type replica struct {
	site
	*kit.Daemon
	api *client.Client
}

func (s site) startReplica() *replica {
	daemon := s.program.Daemon(s.t, s.repo, "--guard", "127.0.0.1:0", "--origin", "https://files.example.com")
	return &replica{s, daemon, client.New(daemon.API, "", patient)}
}

// startReplicas starts three at once. They are not each other's peers, so all that they share is the database.
func startReplicas(t *testing.T, url string) []*replica {
	fleet := make([]*replica, 3)
	atOnce(len(fleet), func(i int) { fleet[i] = siteOn(t, url).startReplica() })
	if t.Failed() {
		t.FailNow()
	}
	return fleet
}

func atOnce(count int, work func(i int)) {
	var tasks sync.WaitGroup
	for i := range count {
		tasks.Go(func() { work(i) })
	}
	tasks.Wait()
}

func await(t testing.TB, what string, isSo func() bool) {
	t.Helper()
	for deadline := time.Now().Add(hangLimit); !isSo(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until ", what)
		}
	}
}

// answer has the status 0 if none came.
type answer struct {
	status        int
	refusal, body string
}

func send(method, url string, header http.Header, body []byte) answer {
	request := kit.Must(http.NewRequest(method, url, bytes.NewReader(body)))
	if header != nil {
		request.Header = header.Clone()
	}
	response, err := patient.Do(request)
	if err != nil {
		return answer{body: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return answer{body: err.Error()}
	}
	return answer{response.StatusCode, response.Header.Get("Cacao-Refusal"), string(text)}
}

// outcome is "revoked", any other verdict's status, or the HTTP status of an answer that is no verdict.
func (a answer) outcome() string {
	if a.status != http.StatusOK {
		return fmt.Sprint(a.status)
	} else if v := decodeLines[verdict](a.body)[0]; !v.isRevoked() {
		return v.Status
	}
	return "revoked"
}

// guardedChain returns a chain that the guard allows, and the revocation of its root.
func guardedChain(name string) (tip, revocation *kit.Token) {
	const grant = "crud/read https://files.example.com/guarded/; exp=876000"
	root := kit.Wallet("guarded").Give(kit.App(name), grant)
	return kit.App(name).Give(kit.App("guarded/3"), grant, root), kit.Wallet("guarded").Revoke(root)
}

// forwarded returns what a proxy would tell the guard of a newly signed request.
func forwarded(bearer string) http.Header {
	r := kit.Must(http.NewRequest(http.MethodGet, guardedFile, nil))
	kit.Must(0, (&httpsig.Transport{Signer: httpsig.Key(kit.App("guarded/3").Key), Chain: bearer}).Sign(r))
	r.Header.Set("X-Forwarded-Method", r.Method)
	r.Header.Set("X-Forwarded-Uri", r.URL.Path)
	return r.Header
}

// decide returns "valid" or the guard's code of refusal.
func (r *replica) decide(request http.Header) string {
	got := send(http.MethodGet, r.Guard+"/check", request, nil)
	if got.status == http.StatusOK {
		return "valid"
	}
	return cmp.Or(got.refusal, got.body)
}

func (r *replica) byCID(tip *kit.Token) string {
	return send(http.MethodGet, r.API+"/v1/chains/"+tip.String()+"?offline", nil, nil).outcome()
}

func (r *replica) inline(tip *kit.Token) string {
	return send(http.MethodPost, r.API+"/v1/verify?offline", nil, kit.CAR(tip)).outcome()
}

func (r *replica) guardByCID(tip *kit.Token) string { return r.decide(forwarded(tip.String())) }

func (r *replica) guardInline(tip *kit.Token) string {
	return r.decide(forwarded(base64.StdEncoding.EncodeToString(kit.CAR(tip))))
}

var waysToAsk = map[string]func(*replica, *kit.Token) string{
	"the API by CID": (*replica).byCID, "the API inline": (*replica).inline,
	"the guard by CID": (*replica).guardByCID, "the guard inline": (*replica).guardInline,
}

// expectEverywhere asks each replica in each way.
func expectEverywhere(t *testing.T, fleet []*replica, tip *kit.Token, want string) {
	t.Helper()
	for i, r := range fleet {
		for way, ask := range waysToAsk {
			if got := ask(r, tip); got != want {
				t.Errorf("replica %d, %s: %s, not %s", i, way, got, want)
			}
		}
	}
}

// store returns the tips that were acknowledged, which some may be even if the import then fails.
func (r *replica) store(tips ...*kit.Token) (stored []*kit.Token, err error) {
	done := 0
	err = r.api.Import(r.t.Context(), bytes.NewReader(kit.CAR(tips...)), node.Options{Offline: true}, func(batch node.Batch[node.Imported]) error {
		for _, result := range batch.Results {
			if !result.Stored {
				return fmt.Errorf("%s was not stored: %v", tips[done], result.Problems)
			}
			stored, done = append(stored, tips[done]), done+1
		}
		return nil
	})
	return stored, err
}

func (r *replica) mustStore(tips ...*kit.Token) {
	r.t.Helper()
	if _, err := r.store(tips...); err != nil {
		r.t.Fatal(err)
	}
}

func (r *replica) remove(tips ...*kit.Token) error {
	for i := 0; i < len(tips); i += 100 { // the CIDs go in the URL
		var roots []cid.Cid
		for _, tip := range tips[i:min(i+100, len(tips))] {
			roots = append(roots, tip.CID)
		}
		if err := r.api.Remove(r.t.Context(), roots); err != nil {
			return err
		}
	}
	return nil
}

func (r *replica) collect() (node.Collected, error) {
	return r.api.Collect(r.t.Context(), node.CollectOptions{})
}

// expectHeld has the replica judge chains by their CIDs, so that it needs every block from the store.
func (r *replica) expectHeld(want string, tips ...*kit.Token) {
	r.t.Helper()
	for _, tip := range tips {
		if got := r.byCID(tip); got != want {
			r.t.Fatalf("%s is %s, not %s", tip, got, want)
		}
	}
}

func (r *replica) awaitReady() {
	r.t.Helper()
	await(r.t, "the replica is ready", func() bool { return readiness(r.Daemon) == http.StatusOK })
}
