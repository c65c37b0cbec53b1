package api_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/api"
	"github.com/cacaonode/cacaonode/node/client"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

type daemon struct {
	*node.Node
	t      *testing.T
	url    string
	server *api.Server
	log    *logBuffer
	stop   func()
}

func start(t *testing.T, adjust ...func(*config.Config)) daemon {
	settings := config.Default()
	settings.API.Address, settings.Network.Listen = "127.0.0.1:0", []string{"/ip4/127.0.0.1/tcp/0"}
	settings.Store.URL = kit.Database(t)
	for _, change := range adjust {
		change(&settings)
	}
	n, log := kit.Must(node.Open(t.Context(), t.TempDir(), settings, nil)), &logBuffer{}
	kit.Must(0, n.Listen(t.Context()))
	server := kit.Must(api.New(n, slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))))
	ready, stopped := make(chan string), make(chan error)
	ctx, stop := context.WithCancel(t.Context())
	go func() { stopped <- server.Serve(ctx, func(url string) { ready <- url }) }()
	t.Cleanup(func() { kit.Must(0, errors.Join(<-stopped, n.Close())) })
	return daemon{n, t, <-ready, server, log, stop}
}

type answer struct {
	status     int
	kind, body string
	header     http.Header
}

func (d daemon) send(route string, body io.Reader, headers ...string) answer {
	method, path, _ := strings.Cut(route, " ")
	request := kit.Must(http.NewRequestWithContext(d.t.Context(), method, d.url+path, body))
	for i := 0; i < len(headers); i += 2 {
		if request.Header.Set(headers[i], headers[i+1]); headers[i] == "Host" {
			request.Host = headers[i+1]
		}
	}
	response, err := http.DefaultClient.Do(request)
	kit.Must(0, err)
	defer func() { _ = response.Body.Close() }()
	return answer{response.StatusCode, response.Header.Get("Content-Type"), string(kit.Must(io.ReadAll(response.Body))), response.Header}
}

func (d daemon) expect(status int, says, route string, body []byte, headers ...string) answer {
	d.t.Helper()
	got := d.send(route, bytes.NewReader(body), headers...)
	if got.status != status || !strings.Contains(got.body, says) || status >= 400 && got.kind != "application/problem+json" {
		d.t.Errorf("%s %v: got %d %s %.400s; want %d saying %q", route, headers, got.status, got.kind, got.body, status, says)
	}
	return got
}

func TestVerdictsAreOKAndErrorsAreProblems(t *testing.T) {
	d, tip, other := start(t), kit.Line("a", 3), kit.Line("b", 1)
	path := "GET /v1/chains/" + tip.String()
	d.expect(200, `"status":"incomplete"`, path, nil)
	d.expect(404, `"code":"missing_proof"`, path+"?format=car", nil)
	d.expect(404, "was not found", "GET /v1/tokens/"+tip.String(), nil)
	d.expect(200, `"status":"valid"`, "POST /v1/verify", kit.CAR(tip))
	if got := d.expect(200, `"stored":true`, "POST /v1/import", kit.CAR(tip, other)); got.kind != "application/x-ndjson" || strings.Count(got.body, "\n") != 2 {
		t.Errorf("two roots give %+v", got)
	}
	d.expect(200, `"source":"store"`, path, nil)
	d.expect(200, `"code":"expired"`, path+"?at=2200-01-01T00:00:00+02:00&offline", nil)
	d.expect(200, `"code":"untrusted_root"`, path+"?root=did:web:a&root=did:web:b", nil)
	d.expect(200, string(kit.CAR(tip)), path+"?format=car", nil)
	d.expect(200, `"signed_text":"example.com wants`, "GET /v1/tokens/"+other.String(), nil)
	d.expect(200, other.String(), "GET /v1/tokens?issuer="+kit.Wallet("b").DID, nil)
	d.expect(200, `"status":"valid"`, "POST /v1/authorize?ability=crud/read&resource=https://files.example.com/a/1&audience="+
		kit.App("a/2").DID+"&root="+kit.Wallet("a").DID, []byte(tip.String()))
	d.expect(200, `"code":"malformed"`, "POST /v1/verify", []byte(`{"message":"hello","signature":"00"}`))

	d.expect(400, "cut off", "POST /v1/import", kit.CAR(tip)[:300])
	d.expect(400, "not a CID", "GET /v1/chains/nope", nil)
	d.expect(400, `unknown parameter \"roots\"`, path+"?roots=did:web:a", nil)
	d.expect(400, `\"nonce\" is empty`, path+"?nonce=", nil)
	d.expect(400, "more than once", path+"?nonce=a&nonce=b", nil)
	d.expect(400, "not a DID", path+"?root=0x12", nil)
	d.expect(400, "needs an audience", "POST /v1/authorize", []byte(tip.String()))
	d.expect(400, "unknown field", "POST /v1/drafts", []byte(`{"isuer":"x"}`))
	d.expect(404, "no such route", "GET /v2/verify", nil)
	d.expect(405, "takes POST", "GET /v1/gc", nil)
	for _, metric := range []string{
		`cacaonode_verdicts_total{status="valid"} 5`, `cacaonode_verdict_problems_total{code="expired"} 1`, "cacaonode_store_tokens 4",
		`cacaonode_http_request_duration_seconds_count{route="POST /v1/import"} 2`, "cacaonode_fetches_incomplete_total 3",
		"cacaonode_peers 0", "cacaonode_revocations_staleness_seconds",
	} {
		d.expect(200, metric, "GET /metrics", nil)
	}
}

func TestAWebPageCannotDriveALoopbackNode(t *testing.T) {
	d := start(t)
	port := d.url[strings.LastIndex(d.url, ":"):]
	for _, header := range [][]string{
		{"Host", "evil.example" + port}, {"Host", "127.0.0.1.evil.example"}, {"Origin", "https://evil.example"}, {"Origin", "null"},
		{"Origin", "http://localhost:1"}, {"Sec-Fetch-Site", "cross-site"},
	} {
		d.expect(403, "", "POST /v1/import", kit.CAR(kit.Line("a", 1)), header...)
	}
	d.expect(200, `"tokens":[]`, "GET /v1/tokens", nil, "Host", "localhost"+port, "Origin", d.url, "Sec-Fetch-Site", "same-origin")
	d.expect(200, "<!doctype html>", "GET /", nil, "Sec-Fetch-Site", "cross-site")
}

func TestAnyOtherAddressNeedsAToken(t *testing.T) {
	for _, address := range []string{"0.0.0.0:0", ":0", "[::]:0"} { // New opens no port
		settings := config.Default()
		settings.API.Address = address
		n := kit.Must(node.Open(t.Context(), t.TempDir(), settings, nil))
		if _, err := api.New(n, nil); err == nil || !strings.Contains(err.Error(), "needs a bearer token") {
			t.Errorf("%s: %v", address, err)
		}
		kit.Must(0, n.Close())
	}
	d := start(t, func(c *config.Config) { c.API.Token = "sesame" })
	for _, route := range []string{"GET /v1/node", "GET /metrics", "POST /v1/gc", "GET /ipfs/" + kit.Line("a", 1).String()} {
		d.expect(401, "Bearer", route, nil)
		d.expect(401, "Bearer", route, nil, "Authorization", "Bearer sesam")
	}
	d.expect(421, "another repo", "GET /v1/node", nil, "Cacaonode-Owner", "guess")
	d.expect(200, "ok", "GET /healthz", nil)
	kit.Must(client.New(d.url, "sesame", nil).Identity(t.Context()))
	kit.Must(client.ForRepo(t.Context(), d.Repo()))
}

func TestTLS(t *testing.T) {
	donor := httptest.NewTLSServer(nil)
	defer donor.Close()
	certificate, file := donor.TLS.Certificates[0], filepath.Join(t.TempDir(), "both.pem")
	kit.Must(0, os.WriteFile(file, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: kit.Must(x509.MarshalPKCS8PrivateKey(certificate.PrivateKey))})...), 0o600))
	d := start(t, func(c *config.Config) { c.API.TLSCert, c.API.TLSKey = file, file })
	kit.Must(client.New(d.url, "", donor.Client()).Identity(t.Context()))
	kit.Must(client.ForRepo(t.Context(), d.Repo()))
	_, err := client.New(d.url, "", nil).Identity(t.Context())
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); !untrusted {
		t.Errorf("a client that does not trust the certificate gets %v", err)
	}
}

func TestLimitsOnSizeTimeAndConcurrentWork(t *testing.T) {
	d := start(t, func(c *config.Config) { c.API.Concurrent, c.API.Waiting, c.Limits.Input = 1, 1, 2000 })
	large := kit.CAR(kit.Line("large", 9))
	d.expect(413, `"code":"too_large"`, "POST /v1/import", large)
	if got := d.send("POST /v1/import", io.MultiReader(bytes.NewReader(large))); got.status != 413 {
		t.Errorf("a body of unknown length: %+v", got)
	}
	owner := kit.Must(client.ForRepo(t.Context(), d.Repo()))
	kit.Must(0, owner.Import(t.Context(), bytes.NewReader(large), node.Options{}, func(node.Batch[node.Imported]) error { return nil }))

	first := d.sendSlowly([]byte(" "))
	d.awaitStatus(200, "GET /v1/tokens") // a slow sender moves to the waiting slot
	second := d.sendSlowly([]byte(" "))
	if got := d.expect(429, "api.concurrent", "GET /v1/tokens", nil); got.header.Get("Retry-After") == "" {
		t.Error("a 429 does not say when to try again")
	}
	d.expect(200, "ok", "GET /healthz", nil)
	first()
	second()
	d.awaitStatus(200, "GET /v1/tokens")

	d = start(t, func(c *config.Config) { c.API.Timeout.Duration = 50 * time.Millisecond })
	never, feed := io.Pipe()
	defer func() { _ = feed.Close() }()
	if got := d.send("POST /v1/verify", never); got.status != 408 {
		t.Errorf("a body that never comes: %+v", got)
	}
}

func TestTheGatewayServesTheStoreAndNeverFetches(t *testing.T) {
	remote, tip, elsewhere := start(t), kit.Line("a", 3), kit.Line("b", 1)
	d := start(t, func(c *config.Config) { c.Network.Peers = kit.Must(remote.Identity(t.Context())).Addresses })
	remote.expect(200, `"stored":true`, "POST /v1/import", kit.CAR(elsewhere))
	d.expect(200, `"stored":true`, "POST /v1/import", kit.CAR(tip))
	d.expect(200, string(tip.Data), "GET /ipfs/"+tip.String()+"?format=raw", nil)
	d.expect(200, string(tip.Data), "GET /ipfs/"+tip.String(), nil, "Accept", "application/vnd.ipld.raw")
	d.expect(200, `"status":"valid"`, "POST /v1/verify?offline", []byte(d.expect(200, string(kit.All(tip)[2].Data), "GET /ipfs/"+tip.String()+"?format=car", nil).body))
	d.expect(404, "", "GET /ipfs/"+elsewhere.String()+"?format=raw", nil)
	d.expect(404, "", "GET /ipfs/"+elsewhere.String()+"?format=car", nil)
	d.expect(406, "", "GET /ipfs/"+tip.String(), nil, "Accept", "text/html")
	for _, file := range []string{"ceramic/eddsa.car", "ucan09/car-jwt-parent.car"} {
		var result node.Imported
		kit.Must(0, json.Unmarshal([]byte(d.expect(200, `"stored":true`, "POST /v1/import", kit.Read("corpus/peers/"+file)).body), &result))
		car := d.expect(200, "", "GET /ipfs/"+result.CID+"?format=car", nil).body
		if p := kit.Must(bundle.Read(strings.NewReader(car), chain.Options{})); p.Roots()[0].String() != result.CID {
			t.Errorf("%s has the root %s", file, p.Roots()[0])
		}
	}
}

func TestTheClientDelegatesRevokesAndCleansUp(t *testing.T) {
	wallet, app, ctx, none := kit.Wallet("wallet"), kit.App("app"), context.Background(), node.Options{}
	c := client.New(start(t).url, "", nil)
	signed := func(a kit.Actor, draft node.Draft) node.Signed {
		draft.Issuer = a.DID
		message := kit.Must(c.Prepare(ctx, draft, none))
		return node.Signed{Message: message, Signature: kit.Must(a.Key.Sign(message))}
	}
	grant := func(resource string) []node.Grant { return []node.Grant{{Resource: resource, Ability: "*"}} }
	root := kit.Must(c.Delegate(ctx, signed(wallet, node.Draft{Audience: app.DID, Grants: grant("x:/")}), none))
	child := kit.Must(c.Delegate(ctx, signed(app, node.Draft{Audience: wallet.DID, Grants: grant("x:/a"), Parents: []string{root.CID}}), none))
	_, err := c.Prepare(ctx, node.Draft{Issuer: app.DID, Audience: wallet.DID, Grants: grant("y:"), Parents: []string{root.CID}}, none)
	if problem, ok := errors.AsType[*node.Problem](err); !ok || problem.Code != chain.Escalation {
		t.Errorf("exceeding the parent: %v", err)
	}
	revocation := signed(wallet, node.Draft{Revoke: root.CID})
	_, err = c.Delegate(ctx, revocation, none)
	if refused, ok := errors.AsType[*client.Error](err); !ok || refused.Status != 400 {
		t.Errorf("a revocation given as a delegation: %v", err)
	}
	kit.Must(c.Revoke(ctx, revocation, none))
	tip := cid.MustParse(child.CID)
	verdict := kit.Must(c.VerifyCID(ctx, tip, none))
	kit.Must(0, c.Remove(ctx, []cid.Cid{tip}))
	got := fmt.Sprint(kit.Summary(verdict), kit.Must(c.Collect(ctx, node.CollectOptions{})).Blocks, kit.Must(c.Check(ctx)).OK, len(kit.Must(c.List(ctx, node.Query{})).Tokens))
	if got != "invalid revoked1 true 2" {
		t.Errorf("got %s", got)
	}
}
