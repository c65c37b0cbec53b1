package guard_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/webdav"

	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/store"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// carelessService keeps connections alive and reads no body, as Python's http.server does.
type carelessService struct {
	url         string
	connections atomic.Int64
	smuggled    atomic.Int64
}

func startCarelessService(t *testing.T) *carelessService {
	listener := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	s := &carelessService{url: "http://" + listener.Addr().String()}
	go func() {
		for connection, err := listener.Accept(); err == nil; connection, err = listener.Accept() {
			s.connections.Add(1)
			go s.serve(connection)
		}
	}()
	return s
}

func (s *carelessService) serve(connection net.Conn) {
	defer func() { _ = connection.Close() }()
	lines, closes := bufio.NewScanner(connection), false
	for lines.Scan() {
		switch line := lines.Text(); {
		case strings.Contains(line, "/smuggled"):
			s.smuggled.Add(1)
		case line == "Connection: close":
			closes = true
		case line == "":
			_, _ = io.WriteString(connection, "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
			if closes {
				_, _ = io.Copy(io.Discard, connection) // or the answer could be lost to a reset
				return
			}
		}
	}
}

func TestABodyThatTheServiceDoesNotReadNeverBecomesARequest(t *testing.T) {
	careless := startCarelessService(t)
	s := start(t, "proxy", func(c *config.Config) {
		c.Guard.Upstream = careless.url
		c.Guard.Routes = []config.Route{{Match: "/users/"}, {Match: "/static/", Public: true}}
	})
	const body = "DELETE /smuggled HTTP/1.1\r\nHost: a\r\n\r\n"
	sent := int64(0)
	for _, method := range []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"} {
		for _, path := range []string{folder, "/static/a"} {
			for _, length := range []int{len(body), -1} {
				r := signed(wallet, "", method+" "+path+" "+body, "Connection", "keep-alive")
				for _, each := range []*http.Request{withBody(r, strings.NewReader(body), length), signed(wallet, "", "GET "+path)} {
					if got := s.send(each); got.outcome != "200" {
						t.Errorf("%s %s: %s", method, path, got.outcome)
					}
				}
				sent++
			}
		}
	}
	if count := careless.smuggled.Load(); count > 0 {
		t.Errorf("%d bodies became requests", count)
	}
	if count := careless.connections.Load(); count != sent+1 {
		t.Errorf("%d connections for %d bodies; the requests without one should share one", count, sent)
	}
}

func TestABodyThatWronglyFollowsAHEADReachesNoOtherCaller(t *testing.T) {
	s := start(t, "proxy")
	connectionOf := func(by kit.Actor, method string) string {
		s.expect("200", signed(by, "", method+" /users/"+by.DID+"/a"))
		return s.lastSeen().RemoteAddr
	}
	head := connectionOf(wallet, "HEAD")
	if connectionOf(app, "HEAD") == head || connectionOf(app, "GET") == head || connectionOf(wallet, "GET") == head {
		t.Error("another request followed a HEAD on its connection")
	}
	if connectionOf(wallet, "HEAD") != head {
		t.Error("a caller's HEADs share no connection")
	}
}

func TestADestinationIsJudgedToo(t *testing.T) {
	root, theirs := t.TempDir(), "/users/"+stranger.DID+"/"
	for _, path := range []string{folder + "in/", folder + "out/", theirs} {
		kit.Must(0, os.MkdirAll(filepath.Join(root, path), 0o700))
		kit.Must(0, os.WriteFile(filepath.Join(root, path, "a"), []byte(path), 0o600))
	}
	dav := httptest.NewServer(&webdav.Handler{Prefix: "/dav", FileSystem: webdav.Dir(root), LockSystem: webdav.NewMemLS()})
	t.Cleanup(dav.Close)
	s := start(t, "proxy", func(c *config.Config) {
		c.Guard.Upstream = dav.URL + "/dav"
		c.Guard.Routes = []config.Route{
			{Match: "/users/"}, {Match: "COPY /users/", Ability: "crud/read"}, {Match: "COPY /static/", Public: true},
		}
	})
	copyTo := func(by kit.Actor, chain, destination string, headers ...string) *http.Request {
		return signed(by, chain, "COPY "+folder+"in/a", append(headers, "Destination", destination)...)
	}
	unsigned := func(r *http.Request, name, value string) *http.Request {
		r.Header[name] = []string{value}
		return r
	}
	reader := inline(wallet.Give(app, "crud/read "+site+folder))
	writer := inline(wallet.Give(app, "crud/read "+site+folder+"; crud/update "+site+folder+"out/"))
	for want, requests := range map[string][]*http.Request{
		"201": {
			copyTo(wallet, "", site+folder+"b"), copyTo(wallet, "", folder+"c"),
			copyTo(app, writer, folder+"out/b", "Overwrite", "F"),
		},
		"403 no_chain": {copyTo(wallet, "", theirs+"a"), copyTo(wallet, "", site+theirs+"a")},
		"403 not_granted": {
			copyTo(app, reader, folder+"d", "Overwrite", "F"), copyTo(app, writer, folder+"out/a"),
			unsigned(copyTo(app, writer, folder+"out/a"), "Overwrite", "F"),
		},
		"403 no_route":         {copyTo(wallet, "", "/elsewhere")},
		"401 narrow_signature": {unsigned(signed(wallet, "", "COPY "+folder+"in/a"), "Destination", folder+"e")},
		"403 unsafe_path": {
			copyTo(wallet, "", folder+"../"+stranger.DID+"/a"), copyTo(wallet, "", "//files.example.com"+theirs+"a"),
			copyTo(wallet, "", "a"),
		},
		"403 unsafe_header": {
			copyTo(wallet, "", "https://other.example"+folder+"a"), copyTo(wallet, "", folder+"a?b"),
			signed(wallet, "", "COPY /static/a", "Destination", theirs+"a"),
			signed(wallet, "", "PUT "+folder+"f", "X-Amz-Copy-Source", theirs+"a"),
		},
	} {
		for _, r := range requests {
			if got := s.send(r); got.outcome != want {
				t.Errorf("to %s: got %s, want %s", r.Header["Destination"], got.outcome, want)
			}
		}
	}
	if text := string(kit.Must(os.ReadFile(filepath.Join(root, theirs, "a")))); text != theirs {
		t.Errorf("the stranger's file holds %q", text)
	}
}

func TestATypeThatAWalletDidNotSignIsDropped(t *testing.T) {
	bothWays(t, func(t *testing.T, s *service) {
		s.expect("200", signed(wallet, "", "POST "+folder+" {}", "Content-Type", "application/json"))
		if got := s.lastSeen().Header.Get("Content-Type"); got != "application/json" {
			t.Errorf("the signed type arrived as %q", got)
		}
		r := signed(wallet, "", "POST "+folder+" {}")
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		s.expect("200", r)
		if got := s.lastSeen().Header["Content-Type"]; got != nil {
			t.Errorf("the unsigned type arrived as %q", got)
		}
		for name := range strings.FieldsSeq("Content_Type Content_Length Transfer.Encoding") {
			s.expect("403 unsafe_header", signed(wallet, "", "POST "+folder+" {}", name, "1"))
		}
	})
}

func TestBehindAProxyThatDropsNoTypeAWalletMustSignIt(t *testing.T) {
	s := start(t, "check")
	for query, want := range map[string]string{"": "401 narrow_signature ", "drops=content-type": "200 content-type"} {
		r := signed(wallet, "", "POST "+folder, "X-Forwarded-Method", "POST", "X-Forwarded-Uri", folder)
		r.Header.Set("Content-Type", "text/plain")
		r.URL.Opaque, r.URL.RawQuery = "/check", query
		if got := s.send(r); got.outcome+" "+got.header.Get("Cacao-Drop") != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
}

func TestAnOfferOfHTTP2IsIgnored(t *testing.T) {
	bothWays(t, func(t *testing.T, s *service) {
		s.expect("200", signed(wallet, "", "GET "+folder,
			"Upgrade", "h2c", "Connection", "Upgrade, HTTP2-Settings", "Http2-Settings", "AAMAAABk"))
		if got := strings.ToLower(fmt.Sprint(s.lastSeen().Header)); strings.Contains(got, "upgrade") || strings.Contains(got, "http2") {
			t.Errorf("the service got %s", got)
		}
		s.expect("403 unsafe_header", signed(wallet, "", "GET "+folder, "Upgrade", "h2c, websocket"))
	})
}

func TestAfterAPowerCutAWalletWaitsLongerThanAKey(t *testing.T) {
	if os.Getenv("TEST_POSTGRES") != "" {
		t.Skip("PostgreSQL loses no nonce")
	}
	before := time.Now()
	s := start(t, "middleware")
	nonces := filepath.Join(s.Repo(), "nonces", "requests")
	kit.Must(0, os.MkdirAll(nonces, 0o700))
	kit.Must(0, os.WriteFile(filepath.Join(nonces, "open"), []byte("an earlier boot"), 0o600))
	signature := kit.Must(s.CheckSignature(t.Context(), requestOf(signed(wallet, "", "GET "+folder))))
	signature.Created = before.Add(20 * time.Second) // long past a key's wait
	if err := s.SpendSignature(t.Context(), signature); !errors.Is(err, store.ErrNonceTooOld) {
		t.Errorf("got %v", err)
	}
}

func requestOf(r *http.Request) httpsig.Request {
	return httpsig.Request{Method: r.Method, Scheme: "https", Authority: r.Host, Path: r.URL.Opaque, Header: r.Header}
}
