package chain

import (
	"testing"

	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

func TestCoversResource(t *testing.T) {
	const folder = "https://x/a/"
	for want, rests := range map[bool][]string{
		true: {"", "b", "b/c", "*", "b%20c", "...", ".b", "b..", "100%25", "é", "%C3%A9", "b?c=.d", "b c", "/b"},
		false: {
			".", "..", "../b", "b/..", "b/./c", "%2e%2E", ".%2e/b", "b%2f..", "..?x", "..#x", "..;x", "b?..", "b;.",
			`b\c`, "%5c", "%00", "b\tc", "%0a", "\x7f", "%c2%85", "%252e", "%25%32%65", "%", "%zz", "%c0%ae", "b ", "..%20",
		},
	} {
		for _, rest := range rests {
			for _, parent := range []string{folder, folder + "*"} {
				if got := coversResource(parent, folder+rest); got != want {
					t.Errorf("%q covers %q = %v", parent, folder+rest, got)
				}
			}
		}
	}
	for _, pair := range [][2]string{
		{"https://x/a", "https://x/a/b"}, {"https://x/a*", "https://x/ab"}, {folder, "https://x/a"}, {folder, "https://x/ab"},
		{folder, "HTTPS://x/a/b"}, {"*", "https://x/"}, {"my:*", "my:files"}, {"ucan:./*", "https://x/"},
	} {
		if coversResource(pair[0], pair[1]) {
			t.Errorf("%q covers %q", pair[0], pair[1])
		}
	}
	if unsafe := folder + "../b"; !coversResource(unsafe, unsafe) {
		t.Error("a resource does not cover itself")
	}
}

func TestCoversAbility(t *testing.T) {
	for _, c := range []struct {
		parent, child string
		want          bool
	}{
		{"*", "a/b", true}, {"*/*", "*", true}, {"*", "read", true}, {"a/*", "A/B", true}, {"a/*", "a/*", true},
		{"a/b/*", "a/b/c", true}, {"a/READ", "A/read", true},
		{"a/*", "*", false}, {"a/*", "ab/c", false}, {"a/*", "a", false}, {"a/b", "a/*", false}, {"a/b", "a/b/c", false},
		{"*/read", "a/read", false}, {"kv/get", "\u212av/get", false},
		{"a/", "a/b", false}, {"a/*", "a/..b", true}, {"a/*", "a/../b", false}, {"a/*", "A/%2E%2E/b", false},
		{"a/*", "a/\xc0\xae\xc0\xae/b", false},
	} {
		if got := coversAbility(c.parent, c.child); got != c.want {
			t.Errorf("%q covers %q = %v", c.parent, c.child, got)
		}
	}
}

func TestCaveatsCompareExactly(t *testing.T) {
	caveat := func(text string) *token.Caveat {
		fields, err := value.DecodeJSON([]byte(text), 64)
		if err != nil {
			t.Fatal(err)
		}
		return new(token.NewCaveat(fields))
	}
	for _, c := range []struct {
		parent, child string
		want          bool
	}{
		{`{}`, `{"a":1}`, true}, {`{"a":1}`, `{"b":2,"a":1.0}`, true}, {`{"a":150}`, `{"a":1.5E2}`, true}, {`{"a":0}`, `{"a":-0.0}`, true},
		{`{"a":{"x":1,"y":2}}`, `{"a":{"y":2,"x":1}}`, true}, {`{"a":"\u0041"}`, `{"a":"A"}`, true},
		{`{"a":9007199254740993}`, `{"a":9007199254740992}`, false}, {`{"a":0.1}`, `{"a":0.10000000000000001}`, false},
		{`{"a":1e400}`, `{"a":1e401}`, false}, {`{"a":1}`, `{"a":-1}`, false}, {`{"a":1}`, `{"a":10}`, false}, {`{"a":1}`, `{"a":"1"}`, false},
		{`{"a":null}`, `{}`, false}, {`{"a":[1,2]}`, `{"a":[2,1]}`, false}, {`{"a":[1,2]}`, `{"a":[1]}`, false},
		{`{"a":{"x":1}}`, `{"a":{"x":1,"y":2}}`, false}, {`{"a":1}`, `{"A":1}`, false},
	} {
		if got := unmetField(caveat(c.parent), caveat(c.child)) == nil; got != c.want {
			t.Errorf("%s covers %s = %v", c.parent, c.child, got)
		}
	}
}
