package peers

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func BenchmarkVerifyAsAProcess(b *testing.B) {
	repo, file := b.TempDir(), fileOf(b, kit.CAR(kit.Line("process", 4)))
	run(b, repo, "import", fileOf(b, kit.CAR(chains("stored", 250)...)))
	var times []time.Duration
	for b.Loop() {
		started := time.Now()
		run(b, repo, "verify", file)
		times = append(times, time.Since(started))
	}
	slices.Sort(times)
	b.ReportMetric(times[len(times)/2].Seconds()*1e3, "median-ms")
}

func BenchmarkIdleMemory(b *testing.B) {
	k, daemon := startKubo(b), binary.Daemon(b, b.TempDir())
	for b.Loop() {
		time.Sleep(10 * time.Second)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(memoryOf(daemon.PID, "VmRSS"), "MiB")
	b.ReportMetric(memoryOf(k.pid, "VmRSS"), "kubo-MiB")
}

// The cap is on the data segment, which counts all the memory that the process can write to.
func BenchmarkRefusalOverEachLimit(b *testing.B) {
	for _, limit := range kit.Limits() {
		b.Run(limit.Name, func(b *testing.B) {
			repo, under, over := b.TempDir(), fileOf(b, limit.Under()), fileOf(b, limit.Over())
			capped := func(file, want string) {
				output, _ := exec.Command("sh", "-c", `ulimit -d 1048576 && exec "$0" verify --repo "$1" "$2"`, string(binary), repo, file).CombinedOutput()
				if headline, _, _ := strings.Cut(string(output), "\n"); !strings.Contains(headline, want) {
					b.Fatalf("%.500s", output)
				}
			}
			run(b, repo, "list") // or the first line would be that the repo is new
			capped(under, "valid: the chain holds")
			for b.Loop() {
				capped(over, "too_large")
			}
		})
	}
}
