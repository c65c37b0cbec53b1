package guard_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestOnlyABodilessPreflightPassesUnsigned(t *testing.T) {
	bothWays(t, func(t *testing.T, s *service) {
		options := func(body string, headers ...string) *http.Request {
			r := kit.Must(http.NewRequest(http.MethodOptions, site+folder, strings.NewReader(body)))
			for _, name := range headers {
				r.Header.Set(name, "x")
			}
			return r
		}
		got := s.expect("200", options("", "Origin", "Access-Control-Request-Method", "Cacao-Caller"))
		if got.body != "" || got.header.Get("Etag") != "" || got.header.Get("Access-Control-Max-Age") != "1" {
			t.Errorf("the answer is %+v", got)
		}
		if told := s.seen()[0].Header["Cacao-Caller"]; len(told) != 1 || told[0] != "" {
			t.Errorf("the caller is %q", told)
		}
		s.expect("403 unmapped_method", options("", "Origin"))
		s.expect("403 unmapped_method", options("a", "Origin", "Access-Control-Request-Method"))
	})
}

func TestAPreflightTellsNothingOfAFile(t *testing.T) {
	bothWays(t, func(t *testing.T, s *service) {
		root := t.TempDir()
		kit.Must(0, os.WriteFile(filepath.Join(root, "there"), make([]byte, 1<<20), 0o600))
		files := http.StripPrefix(folder, http.FileServer(http.Dir(root)))
		s.answerWith(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
			if strings.HasSuffix(r.URL.Path, "there") { // as a WebDAV server's do, these depend on the file
				w.Header().Set("Allow", "GET, DELETE")
				w.Header().Set("Vary", "Accept-Encoding")
			}
			files.ServeHTTP(w, r)
		})
		visible := func(name, header, value string) string {
			r := kit.Must(http.NewRequest(http.MethodOptions, site+folder+name, nil))
			r.Header.Set("Origin", "https://app.example")
			r.Header.Set("Access-Control-Request-Method", "GET")
			r.Header.Set(header, value)
			got := s.expect("200", r)
			if s.lastSeen().Header.Get(header) != "" {
				t.Errorf("the service got %s", header)
			}
			got.header.Del("Date")
			return fmt.Sprint(got)
		}
		want := visible("absent", "Cookie", "a=b")
		if !strings.Contains(want, "https://app.example") {
			t.Errorf("the CORS header is lost: %s", want)
		}
		for header, value := range map[string]string{
			"Accept": "*/*", "Range": "bytes=2000000-", "If-Unmodified-Since": "Mon, 01 Jan 2001 00:00:00 GMT", "If-Match": `"a"`,
		} {
			if got := visible("there", header, value); got != want {
				t.Errorf("with %s the answer is %s, and for an absent file %s", header, got, want)
			}
		}
	})
}
