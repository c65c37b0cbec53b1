package api_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	car "github.com/ipld/go-car/v2"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestTheGatewayLetsCachesKeepOnlyWhatTheyMay(t *testing.T) {
	tip, absent := kit.Line("a", 2), kit.Line("b", 1).String()
	for caching, d := range map[string]daemon{"public,": start(t), "private,": start(t, withScopes)} {
		d.expect(200, "", "POST /v1/import", kit.CAR(tip), as("write")...)
		for _, format := range []string{"?format=raw", "?format=car"} {
			route := "GET /ipfs/" + tip.String() + format
			hit := d.expect(200, "", route, nil, as("ask")...).header
			unchanged := d.expect(304, "", route, nil, append(as("ask"), "If-None-Match", hit.Get("Etag"))...).header
			if !strings.HasPrefix(hit.Get("Cache-Control"), caching) || caching == "private," && strings.Contains(unchanged.Get("Cache-Control"), "public") {
				t.Errorf("%s: want %s, got %v and then %v", format, caching, hit, unchanged)
			}
			for path, status := range map[string]int{absent: 404, "nope": 400} {
				miss := d.expect(status, `"detail"`, "GET /ipfs/"+path+format, nil, as("ask")...).header
				if miss.Get("Cache-Control") != "no-store" || miss.Get("Etag")+miss.Get("Content-Disposition") != "" {
					t.Errorf("a %d has %v", status, miss)
				}
			}
		}
		d.expect(412, `"detail"`, "GET /ipfs/"+absent+"?format=raw", nil, append(as("ask"), "Cache-Control", "only-if-cached")...)
	}
}

func TestTheGatewayAnswersTheProbe(t *testing.T) {
	d := start(t)
	if got := d.expect(200, "", "GET /ipfs/bafkqaaa?format=raw", nil); got.body != "" {
		t.Errorf("the raw probe gives %q", got.body)
	}
	reader := kit.Must(car.NewBlockReader(strings.NewReader(d.expect(200, "", "GET /ipfs/bafkqaaa?format=car", nil).body)))
	if len(reader.Roots) != 1 || reader.Roots[0].String() != "bafkqaaa" {
		t.Errorf("the probe's CAR has the roots %v", reader.Roots)
	}
	d.expect(200, "", "HEAD /ipfs/bafkqaaa", nil, "Accept", "application/vnd.ipld.raw")
	d.expect(200, "", "HEAD /ipfs/bafkqaaa", nil, "Accept", "application/vnd.ipld.car")
}

func TestACARThatBreaksOffDoesNotEndWell(t *testing.T) {
	d, owner, app := start(t), kit.App("owner"), kit.App("app")
	tip := owner.Give(app, "crud/read "+owner.DID+"/x", kit.Line("absent", 1).Alone())
	tip.Links = nil
	d.expect(200, `"stored":true`, "POST /v1/import", kit.CAR(tip))
	response, err := http.Get(d.url + "/ipfs/" + tip.String() + "?format=car")
	kit.Must(0, err)
	defer func() { _ = response.Body.Close() }()
	if body, err := io.ReadAll(response.Body); err == nil {
		t.Errorf("a cache would keep %q", body)
	}
}
