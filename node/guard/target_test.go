package guard

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit/cost"
)

func FuzzTheGuardReadsATargetAsNetHTTPDoes(f *testing.F) {
	for _, target := range []string{"/a/b%20c?d", "http://h/a?b", "HTTP://u@h:1", "http://h?a", "http:/a?://h/b", "a:b://h/p", "http:///a", "//h/a", "*"} {
		f.Add(target)
	}
	f.Fuzz(func(t *testing.T, sent string) {
		cost.Watch(t, len(sent))
		parsed, err := url.ParseRequestURI(sent)
		if err != nil {
			return
		}
		target := targetOf(&http.Request{RequestURI: sent, URL: parsed})
		path, query, _ := strings.Cut(target, "?")
		if decoded, _ := url.PathUnescape(path); checkTarget(target) == nil && (decoded != parsed.Path || query != parsed.RawQuery) {
			t.Errorf("the guard reads %q, and net/http %q and %q", target, parsed.Path, parsed.RawQuery)
		}
	})
}
