package api_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestEveryRouteButTheGatewayExportsAChainsRevocation(t *testing.T) {
	d, tip := start(t), kit.Line("exported", 2)
	revocation := kit.Wallet("exported").Revoke(tip)
	d.expect(200, `"stored":true`, "POST /v1/import", kit.CAR(tip, revocation))
	for route, body := range map[string][]byte{
		"GET /v1/export?cid=" + tip.String():             nil,
		"GET /v1/chains/" + tip.String() + "?format=car": nil,
		"POST /v1/export":                                kit.CAR(tip),
	} {
		got := d.send(route, bytes.NewReader(body))
		if !strings.Contains(got.body, string(revocation.Data)) {
			t.Errorf("%s lacks the revocation", route)
		}
		if counts := got.header.Get("Cacaonode-Counts"); counts != "tokens=3, tips=1, revocations=1, pending=0" {
			t.Errorf("%s counts %q", route, counts)
		}
		if caching := got.header.Get("Cache-Control"); caching != "no-store" {
			t.Errorf("%s may be cached: %q", route, caching)
		}
	}
	got := d.expect(200, string(tip.Data), "GET /ipfs/"+tip.String()+"?format=car&dag-scope=block", nil)
	if strings.Contains(got.body, string(revocation.Data)) {
		t.Error("the gateway's CAR has the revocation")
	}
}
