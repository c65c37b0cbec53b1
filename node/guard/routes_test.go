package guard_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/guard"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestARouteSaysWhatARequestAsksFor(t *testing.T) {
	s := start(t, "proxy", func(c *config.Config) {
		c.Owners[site+"/"] = []string{wallet.DID}
		c.Guard.Routes = []config.Route{
			{Match: "POST /reports/{id}/publish", Ability: "report/publish", Resource: site + "/reports/{id}"},
			{Match: "POST /reports/"}, {Match: "PROPFIND /dav/{path...}", Ability: "dav/list", Resource: site + "/disk/{path}"},
			{Match: "GET /", Public: true}, {Match: "GET /admin/"}, {Match: "GET /key.pem"},
			{Match: "GET /list"}, {Match: "GET /list/", Public: true},
		}
	})
	publisher := inline(wallet.Give(app, `report/publish `+site+`/reports/ {"id":"a?b","method":"POST"}; dav/list `+site+"/disk/a/"))
	creator := inline(wallet.Give(app, "crud/create "+site+"/reports/"))
	s.expect("200", signed(app, publisher, "POST /reports/a%3Fb/publish"))
	s.expect("403 not_granted", signed(app, publisher, "POST /reports/2/publish"))
	s.expect("200", signed(app, publisher, "PROPFIND /dav/a/b/c"))
	s.expect("403 not_granted", signed(app, publisher, "PROPFIND /dav/b/a/"))
	s.expect("200", signed(app, creator, "POST /reports/1/notes/"))
	s.expect("403 not_granted", signed(app, creator, "POST /reports/1/%70ublish"))
	s.expect("403 no_route", signed(wallet, "", "DELETE /reports/1"))
	s.expect("403 no_route", signed(wallet, "", "POST /reports"))
	for path := range strings.FieldsSeq("publish/ PUBLISH publish;x publish. publish%20/") {
		s.expect("403 unsafe_path", signed(app, creator, "POST /reports/1/"+path))
	}
	for want, paths := range map[string]string{
		"200": "/ /list/a /Index.html /administrators", "401 no_signature": "/admin/a /%61dmin/a /key.pem", "403 no_route": "/admin",
		"403 unsafe_path": "/list/ /ADMIN/a /Admin /admin;x/a /;x/admin/a /a/../admin/a /key.pem/ /key.pem. /admin./a /key.pem::$DATA /%EF%BD%81dmin/a",
	} {
		for path := range strings.FieldsSeq(paths) {
			r := kit.Must(http.NewRequest(http.MethodGet, site, nil))
			r.URL.Opaque = path
			s.expect(want, r)
		}
	}
}

func TestSettingsThatCannotWorkAreNamed(t *testing.T) {
	for says, settings := range map[string]config.Guard{
		"public origin":            {},
		"a scheme and a host":      {Origins: []string{"files.example.com"}},
		"each of the guard's":      {Origins: []string{site + "/api"}},
		"two of the guard's":       {Origins: []string{site, "http://files.example.com"}},
		"upstream must be a URL":   {Origins: []string{site}, Upstream: "127.0.0.1:8080"},
		"missing /":                {Origins: []string{site}, Routes: []config.Route{{Match: "GET"}}},
		"conflicts with":           {Origins: []string{site}, Routes: []config.Route{{Match: "/{a}"}, {Match: "/{b}"}}},
		"such as letter case":      {Origins: []string{site}, Routes: []config.Route{{Match: "/a"}, {Match: "/A"}}},
		"{b}, which is none":       {Origins: []string{site}, Routes: []config.Route{{Match: "/{a}", Resource: "x:{b}"}}},
		`cannot be named "method"`: {Origins: []string{site}, Routes: []config.Route{{Match: "/{method}"}}},
		"it is public":             {Origins: []string{site}, Routes: []config.Route{{Match: "/", Public: true, Ability: "a/b"}}},
		"in upper case":            {Origins: []string{site}, Routes: []config.Route{{Match: "get /a", Ability: "a/b"}}},
		"a whole URI":              {Origins: []string{site}, Routes: []config.Route{{Match: "/a", Resource: "/a"}}},
		"needs an ability":         {Origins: []string{site}, Routes: []config.Route{{Match: "LOCK /"}}},
	} {
		n, err := node.Open(t.Context(), t.TempDir(), settingsFor(func(c *config.Config) { c.Guard = settings }), nil)
		if err == nil {
			_, err = guard.New(n, nil)
			kit.Must(0, n.Close())
		}
		if err == nil || !strings.Contains(err.Error(), says) || strings.Contains(err.Error(), ".go:") {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}

func TestARouteThatCanNeverMatchStopsTheStart(t *testing.T) {
	startWith := func(origin string, matches ...string) error {
		settings := config.Guard{Origins: []string{origin}, Routes: []config.Route{{Match: "/", Public: true}}}
		for _, match := range matches {
			settings.Routes = append(settings.Routes, config.Route{Match: match, Ability: "site/admin"})
		}
		n := kit.Must(node.Open(t.Context(), t.TempDir(), settingsFor(func(c *config.Config) { c.Guard = settings }), nil))
		defer func() { kit.Must(0, n.Close()) }()
		_, err := guard.New(n, nil)
		return err
	}
	for says, matches := range map[string][]string{
		"not the host of an origin": {"files.example.com:8443/admin/", "Files.example.com/admin/", "other.example/", "admin/"},
		"has a scheme":              {"https://files.example.com/admin/", "GET https://files.example.com/admin/"},
		"would match only itself":   {"/admin/*", "/admin/**", "/*.pem", "/admin/:id", "/admin/<id>", "/admin?x=1", "GET /admin/ "},
		"one method":                {"* /admin/", "GET|POST /admin/", "ANY /admin/"},
		"its path is unsafe":        {"/admin//a", "/a/../admin", "/a%2Fb"},
		"other routes take all":     {"files.example.com/"},
	} {
		for _, match := range matches {
			if err := startWith(site+":8443", match); err == nil || !strings.Contains(err.Error(), says) {
				t.Errorf("%q: got %v, want %q", match, err, says)
			}
		}
	}
	err := startWith(site+":8443", "files.example.com/admin/", "/a/", "/a/{$}", "/a/{b}", "/a/{b}/{c}", "PROPFIND /dav/{p...}",
		"/users/did:key:z/", "/$metadata", "/%2A", "/é", "GET /a%20b")
	if err != nil {
		t.Error(err)
	}
}

func TestANameThatAPolicyExcludesIsExcludedInEverySpelling(t *testing.T) {
	s := start(t, "middleware", func(c *config.Config) {
		c.Guard.Routes = []config.Route{{Match: "GET /files/{did}/{name...}", Ability: "/crud/read", Resource: "{did}"}}
	})
	for policy, names := range map[string]struct{ allowed, refused string }{
		`["!=",".name","Secret.txt"]`: {
			"notes.txt Notes.TXT secret.txt2",
			"Secret.txt secret.txt %53ecret.txt Secret.txt;x Secret.txt. Secret.txt::$DATA Secret.txt/ %EF%BD%93ecret.txt Secret.txt%3Fa",
		},
		`["not",["like",".name","Private/*"]]`:         {"Public/a privateer", "Private/a PRIVATE/a private;x/a private./a private"},
		`["not",["or",[["like",".name","*.pem"]]]]`:    {"a.txt", "a.pem a.PEM a.pem. a.pem;.txt"},
		`["all",".",["!=",".","secret"]]`:              {"a", "SECRET"},
		`["==",".name","Report.pdf"]`:                  {"Report.pdf", "report.pdf Report.pdf."},
		`["not",["not",["like",".name","Reports/*"]]]`: {"Reports/A", "reports/a"},
	} {
		chain := inline(job.Delegate(app, job, "/crud", `{"pol":[`+policy+`]}`))
		for want, list := range map[string]string{"200": names.allowed, "403 policy_failed": names.refused, "403 unsafe_path": "a%3bb.pem;x"} {
			for name := range strings.FieldsSeq(list) {
				s.expect(want, signed(app, chain, "GET /files/"+job.DID+"/"+name))
			}
		}
	}
}
