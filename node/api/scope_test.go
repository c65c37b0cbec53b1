package api_test

import (
	"bytes"
	"testing"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func withScopes(c *config.Config) {
	c.API.Token = "SECRET-first"
	c.Tokens = config.Tokens{Ask: []string{"SECRET-ask"}, Write: []string{"SECRET-write"}, Admin: []string{"SECRET-admin"}}
}

func as(token string) []string { return []string{"Authorization", "Bearer SECRET-" + token} }

func TestEachScopeIncludesTheOneBefore(t *testing.T) {
	d, tip := start(t, withScopes), kit.Line("a", 2)
	car, path := kit.CAR(tip), "GET /v1/chains/"+tip.String()
	d.expect(200, "", "POST /v1/import", car, as("write")...)
	backup := []byte(d.expect(200, "", "GET /v1/export?all", nil, as("admin")...).body)
	const ask, write, admin = 0, 1, 2
	for _, c := range []struct {
		least int
		route string
		body  []byte
	}{
		{ask, path, nil}, {ask, "POST /v1/verify", backup}, {ask, "GET /v1/export?all=false&cid=" + tip.String(), nil},
		{ask, "GET /metrics", nil}, {ask, "GET /ipfs/" + tip.String() + "?format=raw", nil},
		{write, "POST /v1/import", car}, {write, "POST /v1/delegate", nil}, {write, "POST /v1/revoke", nil},
		{admin, path + "?peer=x", nil}, {admin, path + "?strict&%72pc=x", nil}, {admin, "POST /v1/drafts?rpc=x", nil},
		{admin, path + "?did-key=x", nil}, {admin, path + "?did_key=x", nil}, {ask, path + "?lenient&root_domain=a&max_age=1h", nil},
		{admin, "GET /v1/export?all", nil}, {admin, "POST /v1/import", backup},
		{admin, "POST /v1/import", []byte(d.send("GET /v1/export?all&format=text", nil, as("admin")...).body)},
		{admin, "POST /v1/remove", nil}, {admin, "POST /v1/gc?dry-run", nil}, {admin, "POST /v1/check", nil},
	} {
		d.expect(401, "", c.route, c.body)
		for scope, token := range []string{"ask", "write", "admin", "first"} {
			got := d.send(c.route, bytes.NewReader(c.body), as(token)...)
			if (got.status == 403) != (scope < c.least) || got.status != 200 && got.status != 400 && got.status != 403 {
				t.Errorf("%s with %s: %d %.200s", c.route, token, got.status, got.body)
			}
		}
	}
	fresh := start(t, withScopes)
	fresh.expect(403, "restoring a backup", "POST /v1/import", backup, as("write")...)
	fresh.expect(200, `"tokens":[]`, "GET /v1/tokens", nil, as("ask")...)
}
