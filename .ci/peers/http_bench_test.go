package peers

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

const plainServerVariable = "PLAIN_SERVER_BODY"

// servePlain makes this process a server that only returns one file's bytes.
func servePlain(file string) {
	body, listener := kit.Must(os.ReadFile(file)), kit.Must(net.Listen("tcp", "127.0.0.1:0"))
	length := strconv.Itoa(len(body))
	fmt.Println(listener.Addr())
	panic(http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Content-Length", length)
		_, _ = w.Write(body)
	})))
}

// requestRate keeps 64 connections busy. The client is a bare socket loop, so that it leaves the cores to the server.
func requestRate(address string, tips []*kit.Token, duration time.Duration) float64 {
	var requests [][]byte
	for _, tip := range tips {
		requests = append(requests, fmt.Appendf(nil, "GET /v1/chains/%s HTTP/1.1\r\nHost: %s\r\n\r\n", tip, address))
	}
	var answered atomic.Int64
	var clients sync.WaitGroup
	started := time.Now()
	for client := range 64 {
		clients.Go(func() {
			connection := kit.Must(net.Dial("tcp", address))
			defer func() { _ = connection.Close() }()
			reader := bufio.NewReaderSize(connection, 16<<10)
			for i := client; time.Since(started) < duration; i += 67 {
				kit.Must(connection.Write(requests[i%len(requests)]))
				length := 0
				for line := kit.Must(reader.ReadSlice('\n')); len(line) > 2; line = kit.Must(reader.ReadSlice('\n')) {
					if digits, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
						length = kit.Must(strconv.Atoi(string(bytes.TrimSpace(digits))))
					}
				}
				if body := kit.Must(reader.Peek(length)); !bytes.Contains(body[:min(length, 100)], []byte(`"status":"valid"`)) {
					panic(string(body))
				}
				kit.Must(reader.Discard(length))
				answered.Add(1)
			}
		})
	}
	clients.Wait()
	return float64(answered.Load()) / time.Since(started).Seconds()
}

func get(url string) []byte {
	response, err := http.Get(url)
	kit.Must(0, err)
	defer func() { _ = response.Body.Close() }()
	return kit.Must(io.ReadAll(response.Body))
}

func BenchmarkWarmChainsOverHTTP(b *testing.B) {
	repo, tips := b.TempDir(), chains("warm", 2000)
	run(b, repo, "import", fileOf(b, kit.CAR(append(tips[:len(tips):len(tips)], kit.Wallet("other").Revoke(kit.Line("other", 1)))...)))
	daemon, plain := binary.Daemon(b, repo), exec.Command(kit.Must(os.Executable()))
	plain.Env = append(os.Environ(), plainServerVariable+"="+fileOf(b, get(daemon.API+"/v1/chains/"+tips[0].String())))
	output := bufio.NewReader(kit.Must(plain.StdoutPipe()))
	kit.Must(0, plain.Start())
	b.Cleanup(func() {
		_ = plain.Process.Kill()
		_ = plain.Wait()
	})
	ourAddress, plainAddress := strings.TrimPrefix(daemon.API, "http://"), strings.TrimSpace(kit.Must(output.ReadString('\n')))
	requestRate(ourAddress, tips, 2*time.Second)
	const rounds = 3
	var ours, theirs float64
	for b.Loop() {
		for range rounds {
			ours += requestRate(ourAddress, tips, 2*time.Second)
			theirs += requestRate(plainAddress, tips, 2*time.Second)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ours/float64(rounds*b.N), "requests/s")
	b.ReportMetric(theirs/float64(rounds*b.N), "plain-requests/s")
	b.ReportMetric(100*ours/theirs, "%-of-plain")
}
