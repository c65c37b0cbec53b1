package guard_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node/guard"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func inline(tokens ...*kit.Token) string {
	return base64.StdEncoding.EncodeToString(kit.CAR(tokens...))
}

func TestTheServiceLearnsWhoCalledAndNothingOfTheCallersOwn(t *testing.T) {
	bothWays(t, func(t *testing.T, s *service) {
		owner := chain.Principal(wallet.DID)
		onward := app.Give(job, "crud/read "+site+folder, grant)
		for _, c := range []struct {
			by           kit.Actor
			bearer, name string
		}{{wallet, "", ""}, {app, grant.String(), grant.String()}, {job, inline(onward), onward.String()}, {job, inline(onward), onward.String()}} {
			target := folder + "a%20b|c?x=1;y=%zz"
			got := s.expect("200", signed(c.by, c.bearer, "GET "+target, "Cacao-Caller", "x", "cacao_owner", "x", "CACAO.CHAIN", "x", "Connection", "Cacao-Owner, Signature"))
			r := s.seen()[len(s.seen())-1]
			var told []string
			for name, values := range r.Header {
				if strings.HasPrefix(strings.ToLower(name), "cacao") {
					told = append(told, fmt.Sprint(name, values))
				}
			}
			want := fmt.Sprintf("Cacao-Caller[%s] Cacao-Chain[%s] Cacao-Owner[%s]", chain.Principal(c.by.DID), c.name, owner)
			if slices.Sort(told); strings.Join(told, " ") != want || got.body != target+" " || r.Host != "files.example.com" || r.Header["Signature"] == nil {
				t.Errorf("the service got %v for %s%s", r.Header, r.Host, got.body)
			}
			decision, ok := guard.DecisionOf(r.Context())
			if isMiddleware := strings.HasSuffix(t.Name(), "middleware"); ok != isMiddleware || ok && (decision.Owner != owner || decision.Ability != "crud/read") {
				t.Errorf("the decision is %+v", decision)
			}
		}
	})
}

func TestEveryRefusal(t *testing.T) {
	bothWays(t, func(t *testing.T, s *service) {
		mine, get := grant.String(), "GET "+folder+"a"
		unsigned := kit.Must(http.NewRequest(http.MethodGet, site+folder+"a?b", nil))
		if got := s.expect("401 no_signature", unsigned); !strings.Contains(got.header.Get("Accept-Signature"), `"@query"`) || got.header.Get("WWW-Authenticate") == "" {
			t.Errorf("a 401 has %v", got.header)
		}
		swapped := signed(app, mine, get)
		swapped.URL.Opaque += "b"
		s.expect("401 bad_signature", swapped)
		s.expect("403 no_chain", signed(app, "", get))
		s.expect("403 principal_mismatch", signed(stranger, mine, get))
		s.expect("403 not_granted", signed(app, mine, "GET /users/"+stranger.DID+"/a"))
		s.expect("403 not_granted", signed(app, inline(wallet.Give(app, "crud/read "+site+folder)), "DELETE "+folder+"a"))
		s.expect("403 expired", signed(app, inline(wallet.Give(app, "crud/* "+site+folder+"; exp=1")), get))
		s.expect("403 bad_signature", signed(app, inline(wallet.Forger().Give(app, "crud/* "+site+"/")), get))
		s.expect("403 missing_proof", signed(app, kit.Line("absent", 1).String(), get))
		s.expect("403 unreadable_chain", signed(app, "not-a-chain", get))
		s.expect("403 unreadable_chain", signed(app, inline(grant, kit.Line("other", 1)), get))
		s.expect("403 too_large", signed(app, mine, get+strings.Repeat("a", 5000)))
		s.expect("403 unmapped_method", signed(app, mine, "PROPFIND "+folder))
		s.expect("403 unmapped_method", signed(app, mine, "OPTIONS "+folder))
		if got := s.expect("403 untrusted_root", signed(app, inline(stranger.Give(app, "crud/* "+site+"/")), "GET /secret/a")); strings.Contains(got.body, job.DID) {
			t.Errorf("the refusal names the owner: %s", got.body)
		}
		byContract := kit.ContractWallet("safe").Give(app, "crud/* "+site+"/")
		safe := kit.Must(chain.Decode(byContract.Block, chain.Limits{}.OrDefaults())).Issuer
		if got := s.expect("503 needs_rpc", signed(app, inline(byContract), "GET /users/"+safe+"/a")); got.header.Get("Retry-After") == "" {
			t.Errorf("a 503 has %v", got.header)
		}
		for path := range strings.FieldsSeq(`../x %2e%2E/x ..;/x ./x a//b a%2Fb a%2fb a%5Cb a\b a%00 a%252e a%20 a#b a?b#c é %EF%BC%8E%EF%BC%8E/x`) {
			s.expect("403 unsafe_path", signed(wallet, "", "GET "+folder+path))
		}
		for name := range strings.FieldsSeq("Upgrade X-HTTP-Method-Override x_http_method X-Method-Override X-Original-URL X.Rewrite.URL") {
			s.expect("403 unsafe_header", signed(wallet, "", get, name, "x"))
		}
		registry := prometheus.NewRegistry()
		registry.MustRegister(s.guard.Metrics())
		if counted := fmt.Sprint(kit.Must(registry.Gather())); !strings.Contains(strings.Join(strings.Fields(counted), ""), `"unsafe_header"}label:{name:"status"value:"403"}counter:{value:6`) {
			t.Errorf("the metrics are %s", counted)
		}
		if log := s.log.String(); strings.Count(log, "guard refused") != strings.Count(log, "\n") || strings.Count(log, "code=unsafe_header") != 6 || !strings.Contains(log, job.DID) {
			t.Errorf("the log is %s", log)
		}
	}, func(c *config.Config) { c.Owners[site+"/secret/"] = []string{job.DID} })
}

var job = kit.App("job")

func TestAReplayPassesOnceAmongMany(t *testing.T) {
	bothWays(t, func(t *testing.T, s *service) {
		r, outcomes := signed(app, grant.String(), "GET "+folder), make([]string, 20)
		var senders sync.WaitGroup
		for i := range outcomes {
			senders.Go(func() { outcomes[i] = s.send(r).outcome })
		}
		senders.Wait()
		if slices.Sort(outcomes); outcomes[0] != "200" || outcomes[1] != "401 replayed" || outcomes[19] != "401 replayed" || len(s.seen()) != 1 {
			t.Errorf("got %v", outcomes)
		}
	})
}

func TestARefusalSpendsNoNonceAndAWarmChainCanBeRevoked(t *testing.T) {
	s, later := start(t, "middleware"), wallet.Give(app, "crud/read "+site+"/")
	r := signed(app, later.String(), "GET "+folder)
	s.expect("403 missing_proof", r)
	s.store(later)
	s.expect("200", r)
	s.expect("200", signed(app, inline(later), "GET "+folder))
	s.store(wallet.Revoke(later))
	s.expect("403 revoked", signed(app, later.String(), "GET "+folder))
	s.expect("403 revoked", signed(app, inline(later), "GET "+folder))
}

func TestANodeThatCannotKnowAllowsNothing(t *testing.T) {
	relay := kit.StartRelay(t, 0)
	s := start(t, "middleware", func(c *config.Config) {
		c.Network.Peers, c.Verify.Timeout.Duration = []string{relay.Address("12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN")}, 200*time.Millisecond
	})
	if got := s.expect("503 revocations_unknown", signed(app, grant.String(), "GET "+folder)); strings.Contains(got.body, "peer") || s.Ready() == nil {
		t.Errorf("the refusal is %s, and readiness %v", got.body, s.Ready())
	}
	s.expect("200", signed(wallet, "", "GET "+folder))
	kit.Must(0, s.Close())
	s.expect("503 unavailable", signed(wallet, "", "GET "+folder))
}

func TestTheOriginComesFromTheSettings(t *testing.T) {
	bothWays(t, func(_ *testing.T, s *service) {
		for host, want := range map[string]string{"FILES.example.com:443": "200", "other.example": "401 bad_signature", "evil.example": "403 unknown_host"} {
			r := signed(wallet, "", "GET "+folder)
			r.Host = host
			s.expect(want, r)
		}
	}, func(c *config.Config) { c.Guard.Origins = []string{site + ":443/", "http://other.example"} })
}

func TestRootDomainsAreKeptSecret(t *testing.T) {
	s := start(t, "middleware", func(c *config.Config) { c.Guard.RootDomains = []string{"app.example"} })
	draft := wallet.Draft(app, "crud/read "+site+"/")
	draft.Domain = "app.example"
	s.expect("200", signed(app, inline(wallet.Sign(draft)), "GET "+folder))
	if got := s.expect("403 unexpected_value", signed(app, grant.String(), "GET "+folder)); strings.Contains(got.body, "app.example") {
		t.Error(got.body)
	}
}

func TestForwardAuthDecidesOnlyWhatItIsTold(t *testing.T) {
	s := start(t, "check")
	ask := func(path string, forwarded ...string) answer {
		r := signed(app, grant.String(), "PUT "+folder+"a?b body")
		r.Method, r.URL.Opaque, r.URL.RawQuery, r.Body, r.ContentLength = http.MethodGet, path, "own", nil, 0
		for i := 0; i < len(forwarded); i += 2 {
			r.Header.Add("X-Forwarded-"+forwarded[i], forwarded[i+1])
		}
		return s.send(r)
	}
	if got := ask("/check", "Method", "PUT", "Uri", folder+"a?b", "Host", "ignored"); got.outcome != "200" || got.header.Get("Cacao-Caller") != app.DID || got.header.Get("Cacao-Chain") != grant.String() {
		t.Errorf("got %+v", got)
	}
	for want, got := range map[string][]answer{
		"401 bad_signature": {ask("/check", "Method", "DELETE", "Uri", folder+"a?b")},
		"403 not_forwarded": {ask("/check"), ask("/check", "Method", "PUT", "Uri", folder+"a?b", "Uri", "/other")},
		"403 unsafe_path":   {ask("/check", "Method", "PUT", "Uri", site+folder), ask("/check", "Method", "PUT", "Uri", folder+"%")},
		"404 no_route":      {ask("/v1/node"), ask("/metrics")},
	} {
		if slices.ContainsFunc(got, func(a answer) bool { return a.outcome != want || a.header["Cacao-Caller"] != nil }) {
			t.Errorf("got %+v, want %s", got, want)
		}
	}
}
