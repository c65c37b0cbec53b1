package peers

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"sync"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func onAllCores(count int, work func(i int)) {
	var workers sync.WaitGroup
	cores := runtime.GOMAXPROCS(0)
	for core := range cores {
		workers.Go(func() {
			for i := core; i < count; i += cores {
				work(i)
			}
		})
	}
	workers.Wait()
}

// chains returns some of a sign-in and three Ed25519 tokens, with no key in common.
func chains(series string, count int) []*kit.Token {
	tips := make([]*kit.Token, count)
	onAllCores(count, func(i int) { tips[i] = kit.Line(fmt.Sprint(series, i), 4) })
	return tips
}

// measure runs a command, and returns its time and its peak resident MiB.
func measure(command *exec.Cmd) (took time.Duration, peak float64) {
	started, done := time.Now(), make(chan struct{})
	kit.Must(0, command.Start())
	go func() {
		_ = command.Wait() // the caller reads the status
		close(done)
	}()
	// The kernel's own figure for a child starts from its parent's peak, so it is of no use here.
	for ticks := time.Tick(10 * time.Millisecond); ; {
		select {
		case <-done:
			return time.Since(started), peak
		case <-ticks:
			peak = max(peak, memoryOf(command.Process.Pid, "VmHWM"))
		}
	}
}

type lineCounter int

func (c *lineCounter) Write(data []byte) (int, error) {
	*c += lineCounter(bytes.Count(data, []byte(" valid\n")))
	return len(data), nil
}

func timeImport(b *testing.B, repo, file string, count int) (seconds, peak float64) {
	debug.FreeOSMemory() // so that this process's collector does not take a core meanwhile
	var valid lineCounter
	command := binary.Command(repo, "import", file)
	command.Stdout, command.Stderr = &valid, io.Discard
	took, peak := measure(command)
	if !command.ProcessState.Success() || int(valid) != count {
		b.Fatalf("%v, with %d of %d chains valid", command.ProcessState, valid, count)
	}
	return took.Seconds(), peak
}

// timePages returns the microseconds that a page of 100 takes, over several indexes.
func timePages(b *testing.B, repo string) float64 {
	n := kit.Must(node.Open(b.Context(), repo, config.Default(), nil))
	defer func() { kit.Must(0, n.Close()) }()
	const rounds = 100
	queries := []node.Query{{}, {Resource: "https://files.example.com/"}}
	started := time.Now()
	for range rounds {
		for i := range queries {
			queries[i].Cursor = kit.Must(n.List(b.Context(), queries[i])).Next
		}
	}
	return time.Since(started).Seconds() * 1e6 / float64(rounds*len(queries))
}

func BenchmarkImport(b *testing.B) {
	const count = 25_000
	tips, bare := chains("a", count), make([][]signature, count)
	onAllCores(count, func(i int) { bare[i] = signaturesOf(fmt.Sprint("a", i), tips[i]) })
	small, large, tiny := fileOf(b, kit.CAR(tips...)), fileOf(b, kit.CAR(chains("b", 10*count)...)), fileOf(b, kit.CAR(tips[:250]...))
	for b.Loop() {
		debug.FreeOSMemory()
		started := time.Now()
		onAllCores(count, func(i int) {
			for _, s := range bare[i] {
				s.check()
			}
		})
		bareTime := time.Since(started).Seconds()
		smallTime, _ := timeImport(b, b.TempDir(), small, count)
		largeRepo, tinyRepo := b.TempDir(), b.TempDir()
		largeTime, peak := timeImport(b, largeRepo, large, 10*count)
		timeImport(b, tinyRepo, tiny, 250)
		for unit, figure := range map[string]float64{
			"ns/op": 0, "bare-s": bareTime, "s": smallTime, "x-bare": smallTime / bareTime,
			"tenfold-s": largeTime, "tenfold-x": largeTime / smallTime, "tenfold-MiB": peak,
			"page-of-thousand-µs": timePages(b, tinyRepo), "page-of-million-µs": timePages(b, largeRepo),
		} {
			b.ReportMetric(figure, unit)
		}
		kit.Must(0, os.RemoveAll(largeRepo))
	}
}
