package guard_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/guard"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestNoCacheMayKeepAGuardedAnswer(t *testing.T) {
	names := strings.Fields("Cache-Control Expires CDN-Cache-Control cloudflare-cdn-cache-control Surrogate-Control X-Accel-Expires")
	bothWays(t, func(t *testing.T, s *service) {
		for how, end := range map[string]func(http.ResponseWriter){
			"nothing":  func(http.ResponseWriter) {},
			"a body":   func(w http.ResponseWriter) { _, _ = io.WriteString(w, "a") },
			"a copy":   func(w http.ResponseWriter) { _, _ = w.(io.ReaderFrom).ReadFrom(strings.NewReader("a")) },
			"a flush":  func(w http.ResponseWriter) { w.(http.Flusher).Flush() },
			"a status": func(w http.ResponseWriter) { w.WriteHeader(http.StatusOK) },
		} {
			s.answerWith(func(w http.ResponseWriter, _ *http.Request) {
				w.WriteHeader(http.StatusEarlyHints)
				for _, name := range names {
					w.Header()[name] = []string{"max-age=600"}
				}
				end(w)
			})
			guarded := s.expect("200", signed(wallet, "", "GET "+folder)).header
			if guarded.Get("Cache-Control") != "private, no-store" || guarded.Get("X-Accel-Buffering") != "no" ||
				strings.Contains(fmt.Sprint(guarded), "max-age") {
				t.Errorf("after %s, a guarded answer has %v", how, guarded)
			}
			open := s.expect("200", signed(wallet, "", "GET /static/a")).header
			if strings.Count(fmt.Sprint(open), "max-age") != len(names) {
				t.Errorf("after %s, a public answer has %v", how, open)
			}
		}
	}, func(c *config.Config) {
		c.Guard.Routes = []config.Route{{Match: "/users/"}, {Match: "/static/", Public: true}}
	})
}

func TestAnUntypedAnswerIsNotTakenForHTML(t *testing.T) {
	s := start(t, "proxy")
	s.answerWith(func(w http.ResponseWriter, r *http.Request) {
		w.Header()["Content-Type"] = r.URL.Query()["type"]
		_, _ = io.WriteString(w, "<html><script>1</script>")
	})
	for query, want := range map[string]string{"": "application/octet-stream", "?type=text/html": "text/html"} {
		if got := s.expect("200", signed(wallet, "", "GET "+folder+query)).header.Get("Content-Type"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// answerWithStreams has the service begin each answer and then idle. It heeds no context, so only the guard
// can end one.
func (s *service) answerWithStreams() {
	s.answerWith(func(w http.ResponseWriter, _ *http.Request) {
		w.(http.Flusher).Flush()
		<-s.t.Context().Done()
	})
}

// stream opens an answer, and returns a channel that gets how it ended.
func (s *service) stream(by kit.Actor, chain string) <-chan error {
	s.t.Helper()
	response := s.open(signed(by, chain, "GET "+folder+"events")) //nolint:bodyclose // the goroutine closes it
	if response.StatusCode != http.StatusOK {
		s.t.Fatalf("a stream got %s %s", response.Status, response.Header.Get("Cacao-Refusal"))
	}
	ended := make(chan error, 1)
	go func() {
		_, err := io.Copy(io.Discard, response.Body)
		_ = response.Body.Close()
		ended <- err
	}()
	return ended
}

func (s *service) expectCut(code string, stream <-chan error) {
	s.t.Helper()
	kit.Eventually(s.t, "the stream ends", func() bool { return len(stream) > 0 })
	if err := <-stream; err == nil {
		s.t.Error("a stream that was cut looks whole")
	}
	kit.Eventually(s.t, "the cut is logged as "+code, func() bool { return s.hasLogged(`"guard cut an answer" code=` + code) })
}

func (s *service) expectOpen(streams ...<-chan error) {
	s.t.Helper()
	for i, stream := range streams {
		if len(stream) > 0 {
			s.t.Errorf("stream %d ended: %v", i, <-stream)
		}
	}
}

func TestAnOpenAnswerEndsWithItsChain(t *testing.T) {
	t.Parallel()
	bothWays(t, func(_ *testing.T, s *service) {
		s.answerWithStreams()
		read := "crud/read " + site + folder
		second := wallet.Give(app, read)
		ofOwner := s.stream(wallet, "")
		byTwoPaths := s.stream(job, inline(app.Give(job, read, grant, second)))
		byCID := s.stream(app, grant.String())
		onward := s.stream(job, inline(app.Give(job, read, grant)))

		s.store(wallet.Revoke(grant))
		s.expectCut("revoked", byCID)
		s.expectCut("revoked", onward)

		expiring := wallet.Draft(app, read)
		expiring.Expires = new(time.Now().Add(4 * time.Second))
		s.expectCut("expired", s.stream(app, inline(wallet.Sign(expiring))))
		s.expectOpen(ofOwner, byTwoPaths)

		s.store(wallet.Revoke(second))
		s.expectCut("revoked", byTwoPaths)
		s.expectOpen(ofOwner)
	}, func(c *config.Config) { c.Verify.Skew.Duration = 0 })
}

func TestAnOpenAnswerEndsWhenItsRootNoLongerOwnsIt(t *testing.T) {
	t.Parallel()
	s := start(t, "proxy")
	s.answerWithStreams()
	stream := s.stream(app, grant.String())
	s.SetOwners(map[string][]string{site + "/": {stranger.DID}})
	s.expectCut(string(chain.UntrustedRoot), stream)
}

func TestAnOpenAnswerEndsOverHTTP2Too(t *testing.T) {
	t.Parallel()
	s := start(t, "middleware")
	s.answerWithStreams()
	server := httptest.NewUnstartedServer(s.guard.Middleware(s))
	server.EnableHTTP2 = true
	server.StartTLS()
	t.Cleanup(server.Close)
	r := signed(app, grant.String(), "GET "+folder)
	r.URL.Host = server.Listener.Addr().String()
	response := kit.Must(server.Client().Do(r)) //nolint:bodyclose // it is closed below
	defer func() { _ = response.Body.Close() }()
	s.store(wallet.Revoke(grant))
	if _, err := io.ReadAll(response.Body); err == nil || response.ProtoMajor != 2 {
		t.Errorf("over %s, the answer ended with %v", response.Proto, err)
	}
}

func TestAnAnswerThatHasNotBegunBecomesARefusal(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, s *service) {
		s.answerWith(func(w http.ResponseWriter, _ *http.Request) {
			s.store(wallet.Revoke(grant))
			<-w.(interface{ CloseNotify() <-chan bool }).CloseNotify()
			w.Header().Set("Etag", "the secret")
			_, _ = io.WriteString(w, "the secret")
		})
		if got := s.send(signed(app, grant.String(), "GET "+folder)); got.outcome != "403 revoked" || strings.Contains(fmt.Sprint(got), "secret") {
			t.Errorf("got %v", got)
		}
	})
}

func TestAnOpenAnswerEndsWhenTheNodeCannotKnow(t *testing.T) {
	t.Parallel()
	t.Run("closed", func(t *testing.T) {
		t.Parallel()
		s := start(t, "middleware")
		s.answerWithStreams()
		stream := s.stream(app, grant.String())
		kit.Must(0, s.Close())
		s.expectCut("unavailable", stream)
	})
	t.Run("cut off from its peer", func(t *testing.T) {
		t.Parallel()
		peer := kit.Must(node.Open(t.Context(), t.TempDir(), settingsFor(), nil))
		t.Cleanup(func() { kit.Must(0, peer.Close()) })
		kit.Must(0, peer.Listen(t.Context()))
		relay := kit.StartRelay(t, 0)
		s := start(t, "proxy", func(c *config.Config) {
			c.Network.Peers = []string{relay.To(kit.Must(peer.Identity(t.Context())).Addresses[0])}
			c.Guard.MaxStaleness.Duration = 2 * time.Second
		})
		s.answerWithStreams()
		kit.Eventually(t, "the node is ready", func() bool { return s.Ready() == nil })
		stream := s.stream(app, grant.String())
		relay.Hold()
		s.expectCut("", stream)
	})
	t.Run("cut off from its database", func(t *testing.T) {
		t.Parallel()
		relay := kit.StartRelay(t, 0)
		database := kit.Must(url.Parse(kit.SharedDatabase(t)))
		database.Host = relay.ToPort(database.Port())
		s := start(t, "proxy", func(c *config.Config) { c.Store.URL = database.String() })
		s.answerWithStreams()
		stream := s.stream(app, grant.String())
		relay.Hold()
		s.expectCut("unavailable", stream)
		relay.Mend()
	})
}

func TestACallerThatStopsReadingIsDropped(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, s *service) {
		s.guard.SetLongestStall(20 * time.Millisecond)
		for _, size := range []int{1000, 1 << 20} { // a small event waits in Flush, and a large one in Write
			dropped := make(chan bool, 1)
			s.answerWith(func(w http.ResponseWriter, r *http.Request) {
				for event := bytes.Repeat([]byte("a"), size); r.Context().Err() == nil; w.(http.Flusher).Flush() {
					_, _ = w.Write(event)
				}
				dropped <- true
			})
			kit.Must(0, signed(wallet, "", "GET "+folder).Write(s.dial()))
			kit.Eventually(t, "the service is let go", func() bool { return len(dropped) > 0 })
		}
		kit.Eventually(t, "the cut is logged", func() bool { return s.hasLogged("code=stalled_reader") })
	})
}

func TestTheKernelTakesLittleAheadOfASlowCaller(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it counts on Linux's buffers")
	}
	t.Parallel()
	s := start(t, "proxy")
	s.guard.SetLongestStall(20 * time.Millisecond)
	s.answerWith(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 1<<20)) })
	kit.Must(0, signed(wallet, "", "GET "+folder).Write(s.dial()))
	// With the usual buffers the kernel would take it all, and the guard would think the answer delivered.
	kit.Eventually(t, "the guard finds the answer unread", func() bool { return s.hasLogged("code=stalled_reader") })
}

// BenchmarkIdleStreams is one look at ten thousand open answers. The guard takes two in a second.
func BenchmarkIdleStreams(b *testing.B) {
	n := kit.Must(node.Open(b.Context(), b.TempDir(), settingsFor(), nil))
	defer func() { kit.Must(0, n.Close()) }()
	g := kit.Must(guard.New(n, nil))
	g.StopWatching()
	var opening sync.WaitGroup
	handler := g.Middleware(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		opening.Done()
		<-b.Context().Done()
	}))
	for i := range 10_000 {
		own := app.Give(job, fmt.Sprint("crud/read ", site, folder, i), grant)
		opening.Add(1)
		go handler.ServeHTTP(httptest.NewRecorder(), signed(job, inline(own), fmt.Sprint("GET ", folder, i)))
	}
	opening.Wait()
	g.Look()
	for b.Loop() {
		g.Look()
	}
}
