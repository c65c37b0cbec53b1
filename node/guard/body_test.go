package guard_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// withBody replaces a signed request's body. A length of -1 sends it in chunks.
func withBody(r *http.Request, body io.Reader, length int) *http.Request {
	r.Body, r.ContentLength, r.GetBody = io.NopCloser(body), int64(length), nil
	return r
}

func TestTheServiceSeesOnlyABodyThatWasSigned(t *testing.T) {
	const limit = 100 << 10
	bothWays(t, func(t *testing.T, s *service) {
		put := func(body string) *http.Request { return signed(app, grant.String(), "PUT "+folder+" "+body) }
		for _, size := range []int{1, 64 << 10, 64<<10 + 1, limit} {
			body := strings.Repeat("a", size)
			for _, length := range []int{size, -1} {
				if got := s.expect("200", withBody(put(body), strings.NewReader(body), length)); got.body != folder+" "+body {
					t.Errorf("of %d bytes, %d came back", size, len(got.body))
				}
				s.expect("401 bad_digest", withBody(put(body), strings.NewReader(body[1:]+"b"), length))
				s.expect("401 missing_digest", withBody(put(""), strings.NewReader(body), length))
			}
		}
		emptied := put("a")
		emptied.Body, emptied.ContentLength = nil, 0
		s.expect("401 bad_digest", emptied)
		over := strings.Repeat("a", limit+1)
		s.expect("413 body_too_large", put(over))
		s.expect("413 body_too_large", withBody(put(over), strings.NewReader(over), -1))
	}, func(c *config.Config) { c.Guard.MaxBody = limit })
}

// interlude runs when the reader gets to it.
type interlude func()

func (i interlude) Read([]byte) (int, error) {
	i()
	return 0, io.EOF
}

func TestWhatChangesWhileABodyArrivesCounts(t *testing.T) {
	s, start := start(t, "proxy"), strings.Repeat("a", 16<<20) // more than sockets hold, so the guard is reading it
	brief := signed(wallet, "", "PUT "+folder+" ab")
	kit.Must(0, (&httpsig.Transport{Signer: kit.Must(httpsig.Wallet(wallet.Key, "1")), Lifetime: time.Second}).Sign(brief))
	s.expect("401 stale_signature", withBody(brief, io.MultiReader(strings.NewReader("a"), interlude(func() { time.Sleep(1100 * time.Millisecond) }), strings.NewReader("b")), -1))
	revoke := interlude(func() { s.store(wallet.Revoke(grant)) })
	s.expect("403 revoked", withBody(signed(app, grant.String(), "PUT "+folder+" "+start+"b"), io.MultiReader(strings.NewReader(start), revoke, strings.NewReader("b")), -1))
}

func TestStalledUploadsHoldUpNobodyElse(t *testing.T) {
	s, large := start(t, "middleware"), strings.Repeat("a", 70<<10)
	upload := func() *http.Request { return signed(stranger, "", "PUT /users/"+stranger.DID+"/a "+large) }
	const stalled = 65 // one more than the budget
	resume, outcomes := make(chan struct{}), make(chan string)
	for range stalled {
		body := io.MultiReader(strings.NewReader(large[1:]), interlude(func() { <-resume }), strings.NewReader("a"))
		go func() { outcomes <- s.send(withBody(upload(), body, len(large))).outcome }()
	}
	kit.Eventually(t, "one is refused", func() bool {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		return strings.Contains(s.log.String(), "code=overloaded")
	})
	s.expect("200", signed(app, grant.String(), "PUT "+folder+" small"))
	close(resume)
	counts := map[string]int{}
	for range stalled {
		counts[<-outcomes]++
	}
	if counts["200"] != stalled-1 || counts["503 overloaded"] != 1 {
		t.Errorf("got %v", counts)
	}
	s.expect("200", upload())
}

func TestAnUploadGivesItsRoomBackOnceTheServiceHasReadIt(t *testing.T) {
	s, read, resume := start(t, "middleware"), make(chan bool), make(chan bool)
	stalling := s.guard.Middleware(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		read <- len(kit.Must(io.ReadAll(r.Body))) > 0
		<-resume
	}))
	upload := func() *http.Request { return signed(wallet, "", "PUT "+folder+" "+strings.Repeat("a", 70<<10)) }
	for range 64 {
		go stalling.ServeHTTP(httptest.NewRecorder(), upload())
		<-read
	}
	s.expect("200", upload())
	close(resume)
}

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
