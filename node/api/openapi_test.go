package api

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/wire"
	"github.com/cacaonode/cacaonode/store"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

type schema struct {
	Ref        string `json:"$ref"`
	AllOf      []schema
	Properties map[string]json.RawMessage
}

type description struct {
	Paths map[string]map[string]struct {
		Security   *[]struct{}
		Scope      string `json:"x-scope"`
		Parameters []struct {
			Ref      string `json:"$ref"`
			Name, In string
		}
		RequestBody *body
		Responses   map[string]body
	}
	Components struct {
		Schemas                  map[string]schema
		RequestBodies, Responses map[string]body
		Headers                  map[string]struct{}
	}
}

type body struct {
	Ref     string `json:"$ref"`
	Content map[string]struct{ Schema *schema }
}

func described() (d description) {
	kit.Must(0, json.Unmarshal(openAPI, &d))
	return d
}

func TestTheDescriptionHasEveryRouteAndParameter(t *testing.T) {
	n := kit.Must(node.Open(t.Context(), t.TempDir(), config.Default(), nil))
	defer func() { kit.Must(0, n.Close()) }()
	s, d, count := kit.Must(New(n, nil)), described(), 0
	for _, operations := range d.Paths {
		count += len(operations)
	}
	if count != len(s.routes()) {
		t.Errorf("%d operations are described, and %d are served", count, len(s.routes()))
	}
	for _, route := range s.routes() {
		method, pattern, _ := strings.Cut(strings.NewReplacer("...", "", "{$}", "").Replace(route.pattern), " ")
		operation, ok := d.Paths[pattern][strings.ToLower(method)]
		if !ok || (operation.Security != nil) != (route.scope == noScope) {
			t.Errorf("%s is not described, or not with its need for a token", route.pattern)
		}
		if cmp.Or(operation.Scope, noScope.String()) != route.scope.String() {
			t.Errorf("%s needs the scope %s, but is described with %q", route.pattern, route.scope, operation.Scope)
		}
		if !strings.HasPrefix(pattern, "/v1/") {
			continue
		}
		var want, got []string
		for _, p := range operation.Parameters {
			if p.In != "path" {
				want = append(want, cmp.Or(p.Name, path.Base(p.Ref)))
			}
		}
		// A route answers an unknown parameter with the list of those that it takes.
		recorder := httptest.NewRecorder()
		s.handler().ServeHTTP(recorder, httptest.NewRequest(method, "http://localhost"+strings.Replace(pattern, "{cid}", kit.Line("a", 1).String(), 1)+"?_=1", nil))
		_, taken, _ := strings.Cut(recorder.Body.String(), "takes")
		got = regexp.MustCompile(`[a-z-]+`).FindAllString(taken, -1)
		if slices.Sort(want); recorder.Code != 400 || !slices.Equal(got, want) {
			t.Errorf("%s takes %v, but is described with %v", route.pattern, got, want)
		}
	}
}

func (d description) fieldsOf(s schema) []string {
	if s.Ref != "" {
		return d.fieldsOf(d.Components.Schemas[path.Base(s.Ref)])
	}
	names := slices.Collect(maps.Keys(s.Properties))
	for _, part := range s.AllOf {
		names = append(names, d.fieldsOf(part)...)
	}
	return slices.Sorted(slices.Values(names))
}

func TestTheDescriptionHasEveryField(t *testing.T) {
	d := described()
	types := map[string]any{
		"Reason": chain.Problem{}, "Grant": chain.Grant{}, "TracedGrant": chain.TracedGrant{}, "Link": chain.Link{}, "Verdict": chain.Verdict{},
		"Imported": node.Imported{}, "Detail": chain.Detail{}, "Description": node.Description{}, "Summary": store.Summary{}, "Page": store.Page{},
		"Draft": node.Draft{}, "Message": wire.Message{}, "Signed": node.Signed{}, "Removed": wire.Removed{}, "Collected": store.Collected{},
		"Report": store.Report{}, "Identity": node.Identity{}, "Peer": node.Peer{}, "Problem": wire.Problem{},
		"Nonce": node.Nonce{}, "Handover": node.Handover{}, "Delivery": exchange.Delivery{}, "Failure": wire.Failure{},
	}
	for name, s := range d.Components.Schemas {
		var fields []string
		for _, field := range reflect.VisibleFields(reflect.TypeOf(types[name])) {
			if tag, _, _ := strings.Cut(field.Tag.Get("json"), ","); tag != "" {
				fields = append(fields, tag)
			}
		}
		if slices.Sort(fields); !slices.Equal(slices.Compact(fields), d.fieldsOf(s)) {
			t.Errorf("%s has %v, but is described with %v", name, fields, d.fieldsOf(s))
		}
	}
}

func TestTheDescriptionHasASchemaForEveryBody(t *testing.T) {
	d := described()
	check := func(name string, b body, shared map[string]body) {
		if b.Ref != "" {
			b = shared[path.Base(b.Ref)]
		}
		if len(b.Content) == 0 {
			t.Errorf("%s has no media type", name)
		}
		for mediaType, content := range b.Content {
			if content.Schema == nil {
				t.Errorf("%s has no schema for %s", name, mediaType)
			}
		}
	}
	for pattern, operations := range d.Paths {
		for _, operation := range operations {
			if operation.RequestBody != nil {
				check("the request to "+pattern, *operation.RequestBody, d.Components.RequestBodies)
			}
			for status, response := range operation.Responses {
				if status != "304" {
					check("the "+status+" of "+pattern, response, d.Components.Responses)
				}
			}
		}
	}
}

// This reads the source, since some headers are sent only under load or in an outage.
func TestTheDescriptionHasEveryHeader(t *testing.T) {
	names := []string{wire.TipsHeader, wire.CIDHeader, wire.WarningHeader, wire.CountsHeader}
	setting := regexp.MustCompile(`[Hh]eader(?:\(\))?(?:\.Set\(|\[)"([\w-]+)"`)
	for _, file := range kit.Must(filepath.Glob("*.go")) {
		if !strings.HasSuffix(file, "_test.go") {
			for _, match := range setting.FindAllSubmatch(kit.Must(os.ReadFile(file)), -1) {
				names = append(names, string(match[1]))
			}
		}
	}
	headers := described().Components.Headers
	for _, name := range names {
		if _, ok := headers[name]; !ok && name != "Content-Type" && name != "Content-Length" {
			t.Errorf("the header %s is not described", name)
		}
	}
}
