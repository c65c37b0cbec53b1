package guard_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/guard"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

const site = "https://files.example.com"

var (
	wallet, app, stranger = kit.Wallet("wallet"), kit.App("app"), kit.App("stranger")
	folder                = "/users/" + wallet.DID + "/"
	grant                 = wallet.Give(app, "crud/* "+site+folder)
)

// service is a handler behind a guard, which answers with what it was told and sent.
type service struct {
	*node.Node
	t     *testing.T
	guard *guard.Guard
	url   string
	// handler, if it is set, answers in the service's place.
	handler http.HandlerFunc

	mutex   sync.Mutex
	reached []*http.Request
	log     bytes.Buffer
}

func (s *service) Write(line []byte) (int, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.log.Write(line)
}

func (s *service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mutex.Lock()
	s.reached = append(s.reached, r)
	handler := s.handler
	s.mutex.Unlock()
	if handler != nil {
		handler(w, r)
		return
	}
	body, _ := io.ReadAll(r.Body)
	w.Header()["Etag"], w.Header()["Access-Control-Max-Age"] = []string{"1"}, []string{"1"}
	_, _ = fmt.Fprintf(w, "%s %s", r.RequestURI, body)
}

func (s *service) answerWith(handler http.HandlerFunc) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.handler = handler
}

func (s *service) hasLogged(text string) bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return strings.Contains(s.log.String(), text)
}

func (s *service) lastSeen() *http.Request { return s.seen()[len(s.seen())-1] }

func (s *service) seen() []*http.Request {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.reached
}

func settingsFor(adjust ...func(*config.Config)) config.Config {
	settings := config.Default()
	settings.Guard.Address, settings.Guard.Origins = "127.0.0.1:0", []string{site}
	settings.Network.Listen, settings.Owners = []string{"/ip4/127.0.0.1/tcp/0"}, map[string][]string{site + "/users/{owner}/": {"{owner}"}}
	for _, change := range adjust {
		change(&settings)
	}
	return settings
}

// start puts a service behind "middleware" or a "proxy". With "check" there is only the guard.
func start(t *testing.T, way string, adjust ...func(*config.Config)) *service {
	s, settings := &service{t: t}, settingsFor(adjust...)
	if settings.Store.URL == "" {
		settings.Store.URL = kit.Database(t)
	}
	if way == "proxy" && settings.Guard.Upstream == "" {
		upstream := httptest.NewServer(s)
		t.Cleanup(upstream.Close)
		settings.Guard.Upstream = upstream.URL
	}
	s.Node = kit.Must(node.Open(t.Context(), t.TempDir(), settings, nil))
	t.Cleanup(func() { kit.Must(0, s.Close()) })
	if len(settings.Network.Peers) > 0 {
		kit.Must(0, s.Listen(t.Context()))
	}
	s.guard = kit.Must(guard.New(s.Node, slog.New(slog.NewTextHandler(s, nil))))
	s.store(grant)
	if way == "middleware" {
		server := httptest.NewServer(s.guard.Middleware(s))
		t.Cleanup(server.Close)
		s.url = server.URL
		return s
	}
	ready, stopped := make(chan string), make(chan error)
	go func() { stopped <- s.guard.Serve(t.Context(), func(url string) { ready <- url }) }()
	t.Cleanup(func() { kit.Must(0, <-stopped) })
	s.url = <-ready
	return s
}

func bothWays(t *testing.T, test func(t *testing.T, s *service), adjust ...func(*config.Config)) {
	for _, way := range []string{"middleware", "proxy"} {
		t.Run(way, func(t *testing.T) { test(t, start(t, way, adjust...)) })
	}
}

func (s *service) store(token *kit.Token) {
	kit.Must(0, s.Import(context.Background(), bytes.NewReader(kit.CAR(token)), node.Options{}, func(b node.Batch[node.Imported]) error {
		if !b.Results[0].Stored {
			return errors.New(kit.Summary(b.Results[0].Verdict))
		}
		return nil
	}))
}

// signed makes a request from "METHOD TARGET BODY", whose target is sent as it is written.
func signed(by kit.Actor, chain, line string, headers ...string) *http.Request {
	method, rest, _ := strings.Cut(line, " ")
	target, body, _ := strings.Cut(rest, " ")
	r := kit.Must(http.NewRequest(method, site, strings.NewReader(body)))
	r.URL.Opaque, r.URL.RawQuery, _ = strings.Cut(target, "?")
	for i := 0; i < len(headers); i += 2 {
		r.Header[headers[i]] = []string{headers[i+1]}
	}
	signer := httpsig.Key(by.Key)
	if by.DID != by.Key.DID() {
		signer = kit.Must(httpsig.Wallet(by.Key, "1"))
	}
	kit.Must(0, (&httpsig.Transport{Signer: signer, Chain: chain}).Sign(r))
	return r
}

type answer struct {
	outcome, body string // the first is the status, and a refusal's code
	header        http.Header
}

// open returns an answer as soon as its headers have come.
func (s *service) open(r *http.Request) *http.Response {
	r = r.Clone(s.t.Context())
	r.URL.Scheme, r.URL.Host, _ = strings.Cut(s.url, "://")
	return kit.Must(http.DefaultTransport.RoundTrip(r))
}

func (s *service) send(r *http.Request) answer {
	response := s.open(r)
	defer func() { _ = response.Body.Close() }()
	body := kit.Must(io.ReadAll(response.Body))
	var problem struct{ Code string }
	_ = json.Unmarshal(body, &problem) // only a refusal is JSON
	return answer{strings.TrimSpace(fmt.Sprint(response.StatusCode, " ", problem.Code)), string(body), response.Header}
}

// expect also holds the service to being reached exactly if the answer is 200.
func (s *service) expect(want string, r *http.Request) answer {
	s.t.Helper()
	before := len(s.seen())
	got := s.send(r)
	if reached := len(s.seen()) > before; got.outcome != want || reached != (want == "200") {
		s.t.Errorf("%s %s: got %s, want %s; whether the service was reached is %v\n%.300s", r.Method, r.URL.RequestURI(), got.outcome, want, reached, got.body)
	}
	return got
}
