// Package peers holds cacaonode against other implementations: in tests, and in benchmarks. It is a
// module of its own, so that the product does not depend on them. KUBO names Kubo's binary, and
// RELEASED that of an earlier release.
package peers

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

var binary kit.Binary

func TestMain(m *testing.M) {
	if file := os.Getenv(plainServerVariable); file != "" {
		servePlain(file)
	}
	if kind := os.Getenv(referenceVariable); kind != "" {
		serveReference(kind)
	}
	folder := kit.Must(os.MkdirTemp("", "cacaonode-bin-"))
	binary = kit.Install(folder)
	status := m.Run()
	_ = os.RemoveAll(folder)
	os.Exit(status)
}

func run(t testing.TB, repo string, args ...string) string {
	t.Helper()
	result := binary.Run(repo, args...)
	if result.Status != 0 {
		t.Fatalf("%v: status %d\n%.2000s%.2000s", args, result.Status, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

func fileOf(t testing.TB, data []byte) string {
	path := filepath.Join(t.TempDir(), "input")
	kit.Must(0, os.WriteFile(path, data, 0o600))
	return path
}

// memoryOf reads a figure such as VmRSS, in MiB. It is zero once the process has gone.
func memoryOf(pid int, figure string) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if match := regexp.MustCompile(figure + `:\s+(\d+)`).FindSubmatch(status); match != nil {
		return kit.Must(strconv.ParseFloat(string(match[1]), 64)) / 1024
	}
	return 0
}
