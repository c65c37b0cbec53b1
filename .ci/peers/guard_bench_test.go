package peers

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

const referenceVariable, guardedFile = "REFERENCE_SERVER", "https://files.example.com/guarded/a"

var guardedTip = kit.Line("guarded", 4)

// serveReference makes this process a "service", a bare proxy to a URL, or a handler that checks one "signature".
func serveReference(kind string) {
	var handler http.HandlerFunc = func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("hello")) }
	if kind == "signature" {
		key, text := ed25519.NewKeyFromSeed(kit.Secret("reference")), make([]byte, 400)
		public, signature := key.Public().(ed25519.PublicKey), ed25519.Sign(key, text)
		handler = func(w http.ResponseWriter, _ *http.Request) {
			if !ed25519.Verify(public, text, signature) {
				w.WriteHeader(http.StatusUnauthorized)
			}
		}
	} else if kind != "service" {
		proxy := httputil.NewSingleHostReverseProxy(kit.Must(url.Parse(kind)))
		proxy.Transport, handler = &http.Transport{MaxIdleConnsPerHost: 256}, proxy.ServeHTTP
	}
	listener := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
	fmt.Println("http://" + listener.Addr().String())
	panic(http.Serve(listener, handler))
}

// startServer returns the first line that a process prints. Its log goes to a file, as an operator's would.
func startServer(t testing.TB, command *exec.Cmd) string {
	log := kit.Must(os.Create(filepath.Join(t.TempDir(), "log")))
	command.Stderr = log
	output := bufio.NewReader(kit.Must(command.StdoutPipe()))
	kit.Must(0, command.Start())
	t.Cleanup(func() {
		_, _, _ = command.Process.Kill(), command.Wait(), log.Close()
	})
	return strings.TrimSpace(kit.Must(output.ReadString('\n')))
}

func startReference(t testing.TB, kind string) string {
	command := exec.Command(kit.Must(os.Executable()))
	command.Env = append(os.Environ(), referenceVariable+"="+kind)
	return startServer(t, command)
}

func startGuard(t testing.TB, args ...string) (address string, pid int) {
	return startGuardOf(t, binary, args...)
}

func startGuardOf(t testing.TB, program kit.Binary, args ...string) (address string, pid int) {
	repo := t.TempDir()
	tokens := kit.CAR(guardedTip, kit.Wallet("other").Revoke(kit.Line("other", 1)))
	kit.Must(0, program.Command(repo, "import", fileOf(t, tokens)).Run())
	kit.Must(0, os.WriteFile(filepath.Join(repo, "config.toml"), fmt.Appendf(nil, "[owners]\n'https://files.example.com/' = [%q]", kit.Wallet("guarded").DID), 0o600))
	command := program.Command(repo, append([]string{"daemon", "--api", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0", "--guard", "127.0.0.1:0", "--origin", "https://files.example.com"}, args...)...)
	startServer(t, command)
	return string(kit.Must(os.ReadFile(filepath.Join(repo, "guard")))), command.Process.Pid
}

// signedRequests are made ahead, so that signing takes no time from the server.
func signedRequests(count int, path, bearer string) [][]byte {
	transport, requests := httpsig.Transport{Signer: httpsig.Key(kit.App("guarded/3").Key), Chain: bearer}, make([][]byte, count)
	var signers sync.WaitGroup
	for part := range slices.Chunk(requests, (count+1)/2) {
		signers.Go(func() {
			for i := range part {
				r := kit.Must(http.NewRequest(http.MethodGet, guardedFile, nil))
				kit.Must(0, transport.Sign(r))
				text := bytes.NewBufferString("GET " + path + " HTTP/1.1\r\nHost: files.example.com\r\nX-Forwarded-Method: GET\r\nX-Forwarded-Uri: " + r.URL.Path + "\r\n")
				kit.Must(0, r.Header.Write(text))
				part[i] = append(text.Bytes(), "\r\n"...)
			}
		})
	}
	signers.Wait()
	return requests
}

// sendAll fails on any answer but 200, and returns the rate and each request's latency.
func sendAll(address string, requests [][]byte, connections int) (float64, []time.Duration) {
	var next atomic.Int64
	var clients sync.WaitGroup
	latencies, started := make([]time.Duration, len(requests)), time.Now()
	for range connections {
		clients.Go(func() {
			connection := kit.Must(net.Dial("tcp", strings.TrimPrefix(address, "http://")))
			defer func() { _ = connection.Close() }()
			reader := bufio.NewReader(connection)
			for i := next.Add(1) - 1; int(i) < len(requests); i = next.Add(1) - 1 {
				sent := time.Now()
				kit.Must(connection.Write(requests[i]))
				isAllowed, length := bytes.HasPrefix(kit.Must(reader.ReadSlice('\n')), []byte("HTTP/1.1 200")), 0
				for line := kit.Must(reader.ReadSlice('\n')); len(line) > 2; line = kit.Must(reader.ReadSlice('\n')) {
					if digits, ok := bytes.CutPrefix(line, []byte("Content-Length: ")); ok {
						length = kit.Must(strconv.Atoi(string(bytes.TrimSpace(digits))))
					}
				}
				if !isAllowed {
					panic(string(kit.Must(reader.Peek(length))))
				}
				kit.Must(reader.Discard(length))
				latencies[i] = time.Since(sent)
			}
		})
	}
	clients.Wait()
	return float64(len(requests)) / time.Since(started).Seconds(), latencies
}

func BenchmarkGuardCheck(b *testing.B) {
	for name, bearer := range map[string]string{"CID": guardedTip.String(), "inline": base64.StdEncoding.EncodeToString(kit.CAR(guardedTip))} {
		b.Run(name, func(b *testing.B) {
			guard, _ := startGuard(b)
			reference := startReference(b, "signature")
			const rounds = 5
			var ours, theirs float64
			for b.Loop() {
				for range rounds {
					requests := signedRequests(20000, "/check", bearer)
					rate, _ := sendAll(guard, requests, 64)
					bare, _ := sendAll(reference, requests, 64)
					ours, theirs = ours+rate, theirs+bare
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ours/float64(rounds*b.N), "requests/s")
			b.ReportMetric(theirs/float64(rounds*b.N), "bare-requests/s")
			b.ReportMetric(100*ours/theirs, "%-of-bare")
		})
	}
}

func BenchmarkGuardProxy(b *testing.B) {
	for _, connections := range []int{1, 64} {
		b.Run(fmt.Sprint(connections, " connections"), func(b *testing.B) {
			service := startReference(b, "service")
			guard, _ := startGuard(b, "--upstream", service)
			addresses, latencies := map[string]string{"guard": guard, "bare": startReference(b, service)}, map[string][]time.Duration{}
			for b.Loop() {
				for range 4 {
					requests := signedRequests(5000, "/guarded/a", guardedTip.String())
					for name, address := range addresses {
						_, more := sendAll(address, requests, connections)
						latencies[name] = append(latencies[name], more...)
					}
				}
			}
			b.ReportMetric(0, "ns/op")
			for name, all := range latencies {
				slices.Sort(all)
				b.ReportMetric(all[len(all)/2].Seconds()*1e3, name+"-median-ms")
				b.ReportMetric(all[len(all)*99/100].Seconds()*1e3, name+"-p99-ms")
			}
		})
	}
}

// BenchmarkGuardAgainstRelease takes turns between this proxy and that of the binary which RELEASED names.
func BenchmarkGuardAgainstRelease(b *testing.B) {
	if os.Getenv("RELEASED") == "" {
		b.Skip("set RELEASED to an earlier release's binary")
	}
	service := startReference(b, "service")
	current, _ := startGuard(b, "--upstream", service)
	released, _ := startGuardOf(b, kit.Binary(os.Getenv("RELEASED")), "--upstream", service)
	rates, rounds := map[string]float64{}, 0.0
	for b.Loop() {
		for range 20 {
			requests := signedRequests(5000, "/guarded/a", guardedTip.String())
			for address := range map[string]bool{current: true, released: true} { // in either order
				rate, _ := sendAll(address, requests, 64)
				rates[address] += rate
			}
			rounds++
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(rates[current]/rounds, "requests/s")
	b.ReportMetric(100*rates[current]/rates[released], "%-of-release")
}

// TestSoakOfTheGuard compares the most memory of the run's last third with that of its second. The table of
// nonces fills in the first.
func TestSoakOfTheGuard(t *testing.T) {
	if *soakFor == 0 {
		t.Skip("give a duration with -soak")
	}
	guard, pid := startGuard(t)
	var most [3]float64
	sent := 0
	for started := time.Now(); time.Since(started) < *soakFor; sent += 20000 {
		third := 3 * time.Since(started) / *soakFor
		sendAll(guard, signedRequests(20000, "/check", guardedTip.String()), 64)
		most[min(third, 2)] = max(most[min(third, 2)], memoryOf(pid, "VmRSS"))
	}
	if t.Logf("%d requests; at most %.0f MiB resident in each third", sent, most); most[2] > 1.1*most[1] {
		t.Error("memory keeps growing")
	}
}
