package api_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/client"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func (d daemon) awaitStatus(status int, route string) {
	d.t.Helper()
	kit.Eventually(d.t, fmt.Sprint(route, " gives ", status), func() bool { return d.send(route, nil).status == status })
}

// sendSlowly returns once the server has begun to read a body, which finish ends.
func (d daemon) sendSlowly(opening []byte) (finish func() answer) {
	for {
		body, feed := io.Pipe()
		answered := make(chan answer, 1)
		go func() { answered <- d.send("POST /v1/verify", body, "Expect", "100-continue") }()
		if _, err := feed.Write(opening); err == nil { // else it found no slot
			return func() answer {
				kit.Must(0, feed.Close())
				return <-answered
			}
		}
	}
}

func TestBodiesShareOneBudget(t *testing.T) {
	d, large := start(t, func(c *config.Config) { c.API.InFlightBytes = 8 << 20 }), bytes.Repeat([]byte{0, 0xff}, 1<<20)
	finish := d.sendSlowly([]byte(" "))
	d.expect(400, "no presentation", "POST /v1/verify", large) // a slow sender holds only what it has sent
	finish()

	finish = d.sendSlowly(bytes.Repeat(large, 16)) // more than the sockets' buffers hold, so the server has read much of it
	d.expect(429, "api.in_flight_bytes", "POST /v1/verify", large)
	if got := d.send("POST /v1/verify", io.MultiReader(bytes.NewReader(large))); got.status != 429 {
		t.Errorf("a body of unknown length: %+v", got)
	}
	d.expect(200, `"status":"valid"`, "POST /v1/verify", kit.CAR(kit.Line("small", 2)))
	d.expect(400, "no presentation", "POST /v1/verify", large[:200<<10])
	finish()
	d.expect(400, "no presentation", "POST /v1/verify", large)
}

func TestJSONIsCountedBeforeItIsDecoded(t *testing.T) {
	d := start(t)
	d.expect(413, "too_large", "POST /v1/drafts", []byte(`{"grants":[`+strings.Repeat("{},", 1<<15)+`{}]}`))
	d.expect(413, "too_large", "POST /v1/drafts", []byte(`{"grants":[{"caveats":[{"a":[`+strings.Repeat("0,", 1<<21)+`0]}]}]}`))
	d.expect(400, "at least one resource", "POST /v1/drafts", []byte(`{"statement":"\"`+strings.Repeat("{},", 1<<15)+`"}`))
}

// silentEndpoint answers nothing, and says when it has been asked.
func silentEndpoint(t *testing.T) (url string, asked <-chan struct{}) {
	calls := make(chan struct{}, 16)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		calls <- struct{}{}
		<-r.Context().Done()
	}))
	t.Cleanup(server.Close)
	return server.URL, calls
}

func TestWaitingLeavesRoomForLocalWorkAndIsAnsweredAtAStop(t *testing.T) {
	url, asked := silentEndpoint(t)
	peer, stored := start(t), kit.Line("stored", 2)
	d := start(t, func(c *config.Config) {
		c.API.Concurrent, c.API.Waiting, c.RPC = 1, 1, map[string]string{kit.ContractChain: url}
	})
	d.expect(200, "", "POST /v1/import", kit.CAR(stored))
	byContract := kit.ContractWallet("c").Give(kit.App("app"), "crud/read x:")
	waited := make(chan answer)
	go func() { waited <- d.send("POST /v1/verify?timeout=1h", bytes.NewReader(kit.CAR(byContract))) }()
	<-asked

	path := "GET /v1/chains/" + stored.String()
	d.expect(200, `"status":"valid"`, path, nil)
	d.expect(429, "api.waiting", "GET /v1/chains/"+kit.Line("unknown", 1).String(), nil)
	d.expect(429, "api.waiting", path+"?peer="+kit.Must(peer.Identity(t.Context())).Addresses[0], nil)
	d.expect(429, "api.waiting", "POST /v1/import?peer="+kit.Must(peer.Identity(t.Context())).Addresses[0], kit.CAR(stored))
	d.expect(429, "api.waiting", "POST /v1/verify", kit.CAR(stored, kit.ContractWallet("c").Revoke(byContract)))
	command := kit.Must(client.ForRepo(t.Context(), d.Repo()))
	if got := kit.Must(command.VerifyCID(t.Context(), kit.Line("unknown", 1).CID, node.Options{})); got.Status != node.Incomplete {
		t.Errorf("a command gets %s", got.Status)
	}

	body, feed := io.Pipe()
	defer func() { _ = feed.Close() }()
	go func() { waited <- d.send("POST /v1/verify", body, "Expect", "100-continue") }()
	kit.Must(feed.Write([]byte(" ")))
	d.stop()
	for range 2 {
		if got := <-waited; got.status != 503 {
			t.Errorf("at a stop: %+v", got)
		}
	}
}

type stalledWriter chan struct{}

func (w stalledWriter) Write(data []byte) (int, error) {
	<-w
	return len(data), nil
}

func TestABackupsStalledReaderIsCutOff(t *testing.T) {
	d := start(t, func(c *config.Config) { c.API.Timeout.Duration = 100 * time.Millisecond })
	var tips []*kit.Token
	for i := range 40 { // more than the sockets' buffers hold
		draft := kit.App("a").Draft(kit.App("b"), fmt.Sprint("crud/read x:", i))
		draft.Nonce = strings.Repeat("n", 600<<10)
		tips = append(tips, kit.App("a").Sign(draft))
	}
	kit.Must(0, d.Import(t.Context(), bytes.NewReader(kit.CAR(tips...)), node.Options{}, func(node.Batch[node.Imported]) error { return nil }))
	for i, c := range []*client.Client{client.New(d.url, "", nil), kit.Must(client.ForRepo(t.Context(), d.Repo()))} {
		stalled, ended := make(stalledWriter), make(chan error)
		go func() { ended <- c.Export(t.Context(), stalled, node.Selection{All: true}, node.Options{}) }()
		kit.Eventually(t, "the reader is cut off", func() bool { return strings.Count(d.log.String(), "reader had stalled") > i })
		if close(stalled); <-ended == nil {
			t.Error("half a backup looks whole")
		}
	}
}

func TestAWaitingRequestLeavesRoomForDecoding(t *testing.T) {
	url, asked := silentEndpoint(t)
	d := start(t, func(c *config.Config) {
		c.API.InFlightBytes, c.RPC = 64<<20, map[string]string{kit.ContractChain: url}
	})
	var padded []*kit.Token
	for i := range 40 { // more than the sockets' buffers hold
		draft := kit.App("a").Draft(kit.App("b"), fmt.Sprint("crud/read x:", i))
		draft.Nonce = strings.Repeat("n", 600<<10)
		padded = append(padded, kit.App("a").Sign(draft))
	}
	isDecoded := func(size int) {
		t.Helper()
		impatient := http.Client{Timeout: 20 * time.Second}
		got, err := impatient.Post(d.url+"/v1/verify", "", bytes.NewReader(bytes.Repeat([]byte{0, 0xff}, size/2)))
		if err != nil {
			t.Fatal(err)
		}
		if kit.Must(0, got.Body.Close()); got.StatusCode != 400 {
			t.Errorf("a body of %d bytes gets %s", size, got.Status)
		}
	}

	unread, writer := io.Pipe()
	command, ended := kit.Must(client.ForRepo(t.Context(), d.Repo())), make(chan error, 1)
	go func() {
		ended <- command.Export(t.Context(), writer, node.Selection{Input: bytes.NewReader(kit.CAR(padded...))}, node.Options{})
	}()
	kit.Must(unread.Read(make([]byte, 1)))
	isDecoded(2 << 20)
	kit.Must(0, unread.Close())
	if <-ended == nil {
		t.Error("an export that nobody read succeeded")
	}

	byContract, waited := kit.ContractWallet("c").Give(kit.App("app"), "crud/read x:"), make(chan answer, 1)
	go func() {
		waited <- d.send("POST /v1/verify?timeout=1h", bytes.NewReader(kit.CAR(byContract, padded[0])))
	}()
	<-asked
	isDecoded(200 << 10)
	d.stop()
	<-waited
}

func TestACachedChainDoesNotKeepItsRequest(t *testing.T) {
	const requests, header = 64, 512 << 10
	d := start(t)
	var tips []*kit.Token
	for i := range requests {
		tips = append(tips, kit.App("a").Sign(kit.App("a").Draft(kit.App("b"), fmt.Sprint("crud/read x:", i))))
	}
	d.expect(200, "", "POST /v1/import", kit.CAR(tips...))
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	for _, tip := range tips {
		d.expect(200, `"status":"valid"`, "GET /v1/chains/"+tip.String(), nil, "Cookie", strings.Repeat("c", header))
	}
	if kept := heap() - before; kept > requests*header/2 {
		t.Errorf("%d bytes are kept", kept)
	}
}

func TestABrokenBodyIsTheSendersFault(t *testing.T) {
	d := start(t)
	for _, rest := range []string{"Transfer-Encoding: chunked\r\n\r\nzz\r\n", "Content-Length: 50\r\n\r\nabc"} {
		connection := kit.Must(net.Dial("tcp", strings.TrimPrefix(d.url, "http://"))).(*net.TCPConn)
		kit.Must(io.WriteString(connection, "POST /v1/verify HTTP/1.1\r\nHost: localhost\r\n"+rest))
		kit.Must(0, connection.CloseWrite())
		if got := kit.Must(io.ReadAll(connection)); !bytes.HasPrefix(got, []byte("HTTP/1.1 400")) {
			t.Errorf("%q gets %s", rest, got)
		}
		kit.Must(0, connection.Close())
	}
}
