package api_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func (d daemon) newNonce() (nonce node.Nonce) {
	kit.Must(0, json.Unmarshal([]byte(d.send("POST /v1/nonces", nil).body), &nonce))
	return nonce
}

func signIn(by kit.Actor, domain, nonce, notation string, parents ...*kit.Token) *kit.Token {
	draft := by.Draft(kit.App("app"), notation, parents...)
	draft.Domain, draft.Nonce = domain, nonce
	return by.Sign(draft, parents...)
}

func TestALoginIsValidOnlyForThisSiteAndANonceOfThisNode(t *testing.T) {
	d, wallet := start(t), kit.Wallet("wallet")
	given := d.newNonce()
	if left := time.Until(given.Expires); left > 10*time.Minute || left < 9*time.Minute {
		t.Errorf("the nonce lasts %s", left)
	}
	nonce := given.Nonce
	good := signIn(wallet, "a.example", nonce, "")
	for name, c := range map[string]struct {
		query  string
		body   []byte
		status int
	}{
		"no domain":       {"", kit.CAR(good), 400},
		"another time":    {"?domain=a.example&at=2026-01-01", kit.CAR(good), 400},
		"another site":    {"?domain=b.example", kit.CAR(good), 401},
		"a forgery":       {"?domain=a.example", kit.CAR(signIn(wallet.Forger(), "a.example", nonce, "")), 401},
		"expired":         {"?domain=a.example", kit.CAR(signIn(wallet, "a.example", nonce, "exp=1")), 401},
		"no sign-in":      {"?domain=a.example", kit.CAR(signIn(kit.App("app"), "", nonce, "")), 401},
		"another's nonce": {"?domain=a.example", kit.CAR(signIn(wallet, "a.example", start(t).newNonce().Nonce, "")), 401},
		"respelled":       {"?domain=a.example", kit.CAR(signIn(wallet, "a.example", strings.ToUpper(nonce), "")), 401},
		"made later":      {"?domain=a.example", kit.CAR(signIn(wallet, "a.example", "7"+nonce[1:], "")), 401},
		"two tips":        {"?domain=a.example", kit.CAR(good, kit.Line("other", 1)), 401},
		"no token":        {"?domain=a.example", []byte("hello"), 401},
		"nothing":         {"?domain=a.example", nil, 401},
		"a lost proof":    {"?domain=a.example", kit.CAR(signIn(wallet, "a.example", nonce, "", kit.Line("lost", 1)).Alone()), 503},
	} {
		if got := d.send("POST /v1/login"+c.query, bytes.NewReader(c.body)); got.status != c.status || got.kind != "application/problem+json" {
			t.Errorf("%s: got %d %s", name, got.status, got.body)
		}
	}
	statuses := make([]int, 20)
	var logins sync.WaitGroup
	for i := range statuses {
		logins.Go(func() { statuses[i] = d.send("POST /v1/login?domain=a.example", bytes.NewReader(kit.CAR(good))).status })
	}
	logins.Wait()
	statuses = append(statuses, d.send("POST /v1/login?domain=a.example", bytes.NewReader(kit.CAR(signIn(kit.Wallet("other"), "a.example", nonce, "")))).status)
	if slices.Sort(statuses); statuses[0] != http.StatusOK || statuses[1] != http.StatusUnauthorized || statuses[20] != http.StatusUnauthorized {
		t.Errorf("got %v", statuses)
	}
}
