package chain_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// A file's name may hold the marks at which other servers cut a name short.
func TestAnExcludedNameWithAMarkIsExcludedInOtherSpellings(t *testing.T) {
	for policy, names := range map[string]struct{ allowed, refused string }{
		`["not",["like",".name","*.pem"]]`: {
			"a#b.txt a;b.txt a#b/c", "a#b.pem a#b.PEM a?b.PEM a;b.PEM a;b.pem. a#/b.PEM a#b.pem;x a#b.pem::$DATA",
		},
		`["not",["like",".name","C#/*"]]`: {"C/a C#7/a", "C#/a c#/a C#./a C#;x/a C#"},
		`["like",".name","C#/*"]`:         {"C#/a", "c#/a C/a"},
	} {
		loaded := load(subject.Delegate(app, subject, "/crud", `{"pol":[`+policy+`]}`))
		options := atNow(chain.Options{ContextHasNames: true})
		for want, list := range map[string]string{"valid": names.allowed, "invalid policy_failed": names.refused} {
			for name := range strings.FieldsSeq(list) {
				request := chain.Request{
					Audience: app.DID, Resource: subject.DID, Ability: "/crud/read",
					Context: kit.Must(json.Marshal(object{"name": name})),
				}
				if got := kit.Summary(kit.Must(loaded.Authorize(t.Context(), request, options))); got != want {
					t.Errorf("%s with %s: got %s, want %s", policy, name, got, want)
				}
			}
		}
	}
}
