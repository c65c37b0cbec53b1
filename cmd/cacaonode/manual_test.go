package main

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestTheREADMEsCommands(t *testing.T) { runShellBlocks(t, readPage("README.md")) }

func TestTheManualsCommands(t *testing.T) {
	untested := regexp.MustCompile(`(?m)^\$ (\w+=\S+ )*cacaonode .*`)
	for _, page := range manualPages() {
		text := readPage(page)
		if command := untested.FindString(text); command != "" {
			t.Errorf("%s has %q outside an sh block, where no test runs it", page, command)
		}
		if strings.Contains(strings.Join(shellBlocks(text), ""), "cacaonode ") {
			t.Run(strings.TrimPrefix(page, "docs/"), func(t *testing.T) { runShellBlocks(t, text) })
		}
	}
}

func TestTheManualsLinks(t *testing.T) {
	links := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)
	for _, page := range append(manualPages(), "README.md") {
		for _, link := range links.FindAllStringSubmatch(readPage(page), -1) {
			target, anchor := page, link[2]
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if _, err := os.Stat(kit.Path(target)); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !slices.Contains(anchors(readPage(target)), anchor) {
				t.Errorf("%s links to #%s, which is no heading of %s", page, anchor, target)
			}
		}
	}
}

func manualPages() []string {
	return append(kit.Must(fs.Glob(os.DirFS(kit.Path(".")), "docs/*.md")), "docs/example/README.md")
}

func readPage(page string) string { return string(kit.Must(os.ReadFile(kit.Path(page)))) }

// anchors names a page's headings as GitHub does.
func anchors(text string) (names []string) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(text, -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return names
}

func shellBlocks(text string) []string {
	blocks := strings.Split(text, "```sh\n")[1:]
	for i := range blocks {
		blocks[i], _, _ = strings.Cut(blocks[i], "```")
	}
	return blocks
}

// freeAddresses replaces the addresses that the manual names by ones that nothing else listens on.
func freeAddresses() *strings.Replacer {
	var pairs []string
	for _, port := range []string{"7196", "7197", "7296", "7297", "7298", "8080"} {
		listener := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
		defer func() { _ = listener.Close() }() // not sooner, or a port could be picked twice
		_, free, _ := net.SplitHostPort(listener.Addr().String())
		pairs = append(pairs, ":"+port, ":"+free, " "+port, " "+free)
	}
	return strings.NewReplacer(pairs...)
}

// runShellBlocks runs a page's as one script, in a copy of the checkout's data. Installing is TestMain's
// part, and running the tests is what is happening now. A line that starts "# " states output.
func runShellBlocks(t *testing.T, page string) {
	addresses := freeAddresses()
	var script string
	var expected []string
	for line := range strings.Lines(addresses.Replace(strings.Join(shellBlocks(page), ""))) {
		if output, isOutput := strings.CutPrefix(line, "# "); isOutput {
			expected = append(expected, strings.Split(strings.TrimSpace(output), "…")...)
		} else if !strings.HasPrefix(line, "go install") && !strings.HasPrefix(line, "go test") {
			script += strings.Replace(line, "go run ./cmd/cacaonode", "cacaonode", 1)
		}
	}
	for _, tool := range []string{"bash", "curl", "python3"} {
		if _, err := exec.LookPath(tool); err != nil && (tool == "bash" || strings.Contains(script, tool)) {
			t.Skip(err)
		}
	}
	home := t.TempDir()
	kit.Must(0, os.CopyFS(filepath.Join(home, "testdata"), os.DirFS(kit.Path("testdata"))))

	if strings.Contains(script, "./docs/example") {
		script = withExample(t, home, script, addresses)
	}

	// A page waits for its daemons without end, so one that fails to start must not hang the test.
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-ec", script)
	shell.Dir, shell.Env = home, []string{
		"HOME=" + home, "TMPDIR=" + home, "PATH=" + filepath.Dir(string(binary)) + ":" + os.Getenv("PATH"),
		"CACAONODE_API_ADDRESS=" + addresses.Replace("127.0.0.1:7196"), "CACAONODE_NETWORK_LISTEN=/ip4/127.0.0.1/tcp/0",
	}
	if strings.Contains(script, "docs/example/repo") { // whose own settings give the addresses
		shell.Env = slices.DeleteFunc(shell.Env, func(variable string) bool { return strings.HasPrefix(variable, "CACAONODE_") })
	}
	if strings.Contains(script, "$DATABASE_URL") {
		shell.Env = append(shell.Env, "DATABASE_URL="+kit.SharedDatabase(t))
	}
	output, err := runToTheEnd(t, shell)
	if err != nil || len(expected) == 0 {
		t.Fatalf("%v, with %d statements of output, after:\n%s", err, len(expected), output)
	}
	for _, text := range expected {
		_, rest, found := bytes.Cut(output, []byte(text))
		if !found {
			t.Fatalf("the page says %q, but the rest of the output is:\n%s", text, output)
		}
		output = rest
	}
}

// withExample builds the example's service, and copies its settings with free ports.
func withExample(t *testing.T, home, script string, addresses *strings.Replacer) string {
	program, repo := filepath.Join(t.TempDir(), "example"), filepath.Join(home, "docs/example/repo")
	if output, err := exec.Command("go", "build", "-o", program, kit.Path("docs/example")).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	kit.Must(0, os.MkdirAll(repo, 0o700))
	kit.Must(0, os.WriteFile(filepath.Join(repo, "config.toml"), []byte(addresses.Replace(readPage("docs/example/repo/config.toml"))), 0o600))
	return strings.NewReplacer("go build -o $bin ./docs/example", "true", "$bin/example", program+addresses.Replace(" -port 7298 -api-port 7296")).Replace(script)
}

var errLeftRunning = errors.New("the page leaves something running, which holds its port against the next page")

// runToTheEnd runs a shell in a process group of its own, which must be empty once the shell exits.
func runToTheEnd(t *testing.T, shell *exec.Cmd) ([]byte, error) {
	log := kit.Must(os.Create(filepath.Join(t.TempDir(), "output"))) // a pipe would wait for what is left
	shell.Stdout, shell.Stderr, shell.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	err := shell.Run()
	if shell.Process != nil && syscall.Kill(-shell.Process.Pid, syscall.SIGKILL) == nil && err == nil {
		err = errLeftRunning
	}
	return kit.Must(os.ReadFile(log.Name())), errors.Join(err, log.Close())
}

func TestAPageThatLeavesSomethingRunningFails(t *testing.T) {
	for script, expected := range map[string]error{"sleep 60 &": errLeftRunning, "(sleep 60 &)": errLeftRunning, "sleep 0.1 & wait": nil} {
		if _, err := runToTheEnd(t, exec.Command("bash", "-ec", script)); !errors.Is(err, expected) {
			t.Errorf("%s: %v", script, err)
		}
	}
}
