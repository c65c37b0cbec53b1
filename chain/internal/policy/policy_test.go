package policy

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/value"
	"github.com/cacaonode/cacaonode/testdata/kit/cost"
)

func read[T string | json.RawMessage](text T) value.Value {
	return value.FromDagJSON(must(value.DecodeJSON([]byte(text), 64)))
}

// The kit imports this package, so it cannot be used here.
func must[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

func published[T any](t *testing.T, name string) (vectors T) {
	folder := os.Getenv("PUBLIC_VECTORS")
	if folder == "" {
		t.Skip("PUBLIC_VECTORS is not set")
	}
	must(0, json.Unmarshal(must(os.ReadFile(folder+"-ucan1/"+name)), &vectors))
	return vectors
}

func unlimited(int) bool { return true }

// judge returns the truth of one statement as a word, or the code that refuses it.
func judge(statement, args string) string {
	p, err := Parse(read("["+statement+"]"), 100)
	if err != nil {
		return string(fault.Of(err))
	}
	result := p[0].evaluate(read(args), &evaluation{meter: unlimited})
	return map[truth]string{yes: "true", no: "false", unknown: "unknown"}[result]
}

func TestTheEdgesOnWhichLibrariesDisagree(t *testing.T) {
	const args = `{"n":9007199254740993,"f":1152921504606846976.0,"s":"a\nb*\\","e":[],"l":[1,2,3],"m":{"bb":1,"c":2},"b":{"/":{"bytes":"AQID"}},"é-$1":0}`
	for want, statements := range map[string][]string{
		"true": {
			`["==",".f",1152921504606846976]`, `[">",".n",9007199254740992.0]`, `["like",".s","a*\\*\\"]`, `["or",[]]`, `["all",".e",["==",".",1]]`,
			`["==",".m[]",[2,1]]`, `["==",".b[-1]",3]`, `["==",".l[-9:9]",[1,2,3]]`, `["==",".l[2:1]",[]]`, `["==",".x??",null]`, `["==",".x?.y?",null]`,
			`["==",".é-$1",-0.0]`, `["==",".[\"m\"].[\"\\u0063\"]",2]`, `["or",[["==",".x",1],["any",".m",["==",".",2]]]]`, `["<",".n",1e999]`,
		},
		"false": {
			`["==",".n",9007199254740992.0]`, `["==",".f",1152921504606847000]`, `["any",".e",["==",".",1]]`, `["all",".b",[">",".",0]]`, `["<",".s",1]`,
			`["like",".n","*"]`, `["like",".s","a?b*"]`, `["like",".s","a*a\nb*"]`, `["==",".b","\u0001\u0002\u0003"]`, `["and",[["==",".x",1],["==",".e",1]]]`,
		},
		"unknown": {
			`["!=",".x",1]`, `["not",["==",".x",1]]`, `["==",".x?.y",null]`, `["==",".s[0]","a"]`, `["==",".s[0:1]","a"]`, `["==",".l[99999999999999999999]",1]`,
			`["==",".l[-4]",1]`, `["not",["any",".l",["==",".x",1]]]`, `["all",".x",["==",".",1]]`,
		},
		"malformed": {
			`["==","x",1]`, `["==","..",1]`, `["==",".a..b",1]`, `["==",".1",1]`, `["==",".a b",1]`, `["==",".[:]",1]`, `["==",".[1-2]",1]`, `["==",".[\"a]",1]`, `["==","",1]`,
			`["<",".","1"]`, `["like",".",1]`, `["not",["in",".",1]]`, `["not"]`, `["==",".",1,2]`, `["and",["==",".",1]]`, `[]`, `"=="`,
		},
		"unsupported": {`["==",".[].a",1]`, `["==",".[]?[]",1]`},
		"too_large":   {`["and",[` + strings.Repeat(`["or",[]],`, 99) + `["or",[]]]]`},
	} {
		for _, statement := range statements {
			if got := judge(statement, args); got != want {
				t.Errorf("%s is %s, not %s", statement, got, want)
			}
		}
	}
}

func TestLikeIsChargedForOnePassOverItsText(t *testing.T) {
	text, charged := strings.Repeat("a", 1<<20), 0
	if parsePattern(strings.Repeat("*a", 10000)+"*b").matches(text, func(bytes int) bool { charged += bytes; return true }) || charged < len(text) || charged > 8*len(text) {
		t.Errorf("it matched, or was charged %d", charged)
	}
}

func TestPublishedPolicies(t *testing.T) {
	for verdict, groups := range published[map[string][]struct {
		Args     json.RawMessage
		Policies []json.RawMessage
	}](t, "policy.json") {
		for _, group := range groups {
			for _, text := range group.Policies {
				if unmet := must(Parse(read(text), 100)).Unmet(read(group.Args), nil, unlimited); (unmet == nil) != (verdict == "valid") {
					t.Errorf("%s is published as %s", text, verdict)
				}
			}
		}
	}
}

func TestPublishedPatterns(t *testing.T) {
	for _, c := range published[[]struct {
		Pattern, Text string
		Matches       bool
	}](t, "like.json") {
		if parsePattern(c.Pattern).matches(c.Text, unlimited) != c.Matches {
			t.Errorf("%+v", c)
		}
	}
}

func TestPublishedSelectors(t *testing.T) {
	for outcome, cases := range published[map[string][]struct {
		Name, Selector string
		Input, Output  json.RawMessage
	}](t, "selectors.json") {
		for _, c := range cases {
			want, output := map[string]string{"pass": "true", "null": "true", "fail": "unknown"}[outcome], "null"
			if c.Output != nil {
				output = string(c.Output)
			}
			if strings.HasPrefix(c.Name, "String ") { // these and the next go beyond the specification
				want = "unknown"
			} else if strings.Contains(c.Selector, "[][]") {
				want = "unsupported"
			}
			if got := judge(`["==",`+string(must(json.Marshal(c.Selector)))+","+output+"]", string(c.Input)); got != want {
				t.Errorf("%s is %s, not %s", c.Name, got, want)
			}
		}
	}
}

// A selector that parses can be applied to anything, and never fails if each of its segments is optional.
func FuzzSelector(f *testing.F) {
	for _, text := range []string{".", `.a["b\"]"]?[-1][1:]?.c_$-1[]`, ".?.[0]?[:-2]?", ".l[-9223372036854775808:]"} {
		f.Add(text)
	}
	subject := read(`{"a":{"b\"]":[[1,2]]},"l":[{"a":1},"s",null],"b":{"/":{"bytes":"AQID"}}}`)
	f.Fuzz(func(t *testing.T, text string) {
		cost.Watch(t, len(text))
		s, err := parseSelector(text)
		if err != nil {
			return
		}
		strict, found := s.apply(subject, unlimited)
		for i := range s {
			s[i].isOptional = true
		}
		if lax, laxFound := s.apply(subject, unlimited); !laxFound || found && !Equal(strict, lax, unlimited) || text[0] != '.' {
			t.Errorf("%q selects %v, and %v if it is optional", text, strict, lax)
		}
	})
}
