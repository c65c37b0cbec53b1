package guard_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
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

// beginUpload sends a fresh key's upload but for its last bytes.
func (s *service) beginUpload(name string, size, unsent int) net.Conn {
	key := kit.App(name)
	var whole bytes.Buffer
	kit.Must(0, signed(key, "", "PUT /users/"+key.DID+"/a "+strings.Repeat("a", size)).Write(&whole))
	connection := s.dial()
	kit.Must(connection.Write(whole.Bytes()[:whole.Len()-unsent]))
	return connection
}

func (s *service) dial() net.Conn {
	connection := kit.Must(net.Dial("tcp", strings.TrimPrefix(s.url, "http://")))
	s.t.Cleanup(func() { _ = connection.Close() })
	return connection
}

func TestIdleUploadsOfManyKeysTakeNoRoom(t *testing.T) {
	t.Parallel()
	s := start(t, "proxy")
	const size, idle = 70 << 10, 150
	for i := range idle {
		s.beginUpload(fmt.Sprint("idle", i), size, size-1)
	}
	kit.Eventually(t, "the guard waits for them all", func() bool {
		uploads, _ := s.guard.ArrivingOnDisk()
		return uploads == idle
	})
	s.expect("200", signed(wallet, "", "PUT "+folder+" "+strings.Repeat("a", size)))
	if s.hasLogged("overloaded") {
		t.Error("an upload was dropped, though there was room")
	}
}

func TestWhenTheRoomIsFullStalledUploadsMakeWay(t *testing.T) {
	t.Parallel()
	const size, stalled = 70 << 10, 64 // which fills the room
	s := start(t, "middleware", func(c *config.Config) { c.Guard.MaxBody = size })
	for i := range stalled {
		s.beginUpload(fmt.Sprint("stalled", i), size, 1)
	}
	kit.Eventually(t, "the room is full", func() bool {
		_, held := s.guard.ArrivingOnDisk()
		return held == stalled*(size-1)
	})
	s.expect("200", signed(wallet, "", "PUT "+folder+" "+strings.Repeat("a", size)))
	if uploads, _ := s.guard.ArrivingOnDisk(); !s.hasLogged("code=overloaded") || uploads < stalled/2 {
		t.Errorf("%d stalled uploads are left, and a few should have been dropped", uploads)
	}
}

func TestAnUploadGivesItsRoomBackOnceTheServiceHasReadIt(t *testing.T) {
	s := start(t, "middleware", func(c *config.Config) { c.Guard.MaxBody = 70 << 10 })
	read, resume := make(chan bool), make(chan bool)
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
