package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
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

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// binary is the real program, installed as a user would.
var binary kit.Binary

func TestMain(m *testing.M) {
	folder := kit.Must(os.MkdirTemp("", "cacaonode-bin-"))
	binary = kit.Install(folder)
	status := m.Run()
	_ = os.RemoveAll(folder)
	os.Exit(status)
}

// Every script runs twice, since a command must work the same with a daemon as without.
func TestScripts(t *testing.T) {
	for _, mode := range []string{"alone", "daemon"} {
		t.Run(mode, func(t *testing.T) {
			testscript.Run(t, testscript.Params{
				Dir: "testdata",
				Setup: func(env *testscript.Env) error {
					repo := filepath.Join(env.WorkDir, "repo")
					env.Setenv("CACAONODE_PATH", repo)
					env.Setenv("DATA", kit.Path("testdata"))
					env.Setenv("PATH", filepath.Dir(string(binary))+string(os.PathListSeparator)+env.Getenv("PATH"))
					if mode == "daemon" {
						daemon := binary.Daemon(t, repo)
						env.Defer(func() { daemon.Stop(os.Interrupt) })
					}
					return nil
				},
				Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "keep": keep, "sign": sign},
			})
		})
	}
}

// exits STATUS ARGS... runs cacaonode and checks its exit status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status := "0"
	if err := ts.Exec("cacaonode", args[1:]...); err != nil {
		status = strings.TrimPrefix(err.Error(), "exit status ")
	}
	if status != args[0] {
		ts.Fatalf("the exit status is %s, not %s", status, args[0])
	}
}

// keep NAME [FIELD] sets a variable to the last output, or to one field of its JSON.
func keep(ts *testscript.TestScript, _ bool, args []string) {
	text := strings.TrimSpace(ts.ReadFile("stdout"))
	if len(args) > 1 {
		var fields map[string]any
		ts.Check(json.Unmarshal([]byte(text), &fields))
		text = fmt.Sprint(fields[args[1]])
	}
	ts.Setenv(args[0], text)
}

// sign NAME is an outside wallet: it sets $SIGNATURE over the last output. With no output it sets $WALLET.
func sign(ts *testscript.TestScript, _ bool, args []string) {
	wallet := kit.Wallet(args[0])
	ts.Setenv("WALLET", strings.TrimPrefix(wallet.DID, "did:pkh:eip155:1:"))
	ts.Setenv("SIGNATURE", kit.Must(wallet.Key.Sign(ts.ReadFile("stdout"))))
}

func TestATokensControlCharactersNeverReachTheOutput(t *testing.T) {
	const hidden = "\x1b[2J\a\x7f\u009b\u202e"
	wallet, repo, file := kit.Wallet("wallet"), t.TempDir(), filepath.Join(t.TempDir(), "hostile.car")
	draft := wallet.Draft(wallet, "a/b"+hidden+" x:"+hidden+` {"a":"\u009b\u001b"}`, wallet.Give(wallet, "c/d y:"+hidden))
	draft.Statement, draft.Domain = hidden, hidden
	token := wallet.Sign(draft, wallet.Give(wallet, "c/d y:"+hidden))
	kit.Must(0, os.WriteFile(file, kit.CAR(token), 0o600))
	for _, args := range [][]string{
		{"verify", file}, {"show", file}, {"show", file, "--format", "dot"}, {"import", file}, {"list"}, {"convert", file, "--to", "siwx"},
		{"authorize", file, "--audience", wallet.DID, "--resource", "x:", "--ability", "a/b"},
		{"delegate", "--wallet", wallet.DID, "--parent", file, "--audience", wallet.DID, "--resource", "z:", "--ability", "a/b"},
	} {
		for _, args := range [][]string{args, append(args, "--json")} {
			result := binary.Run(repo, args...)
			if said := result.Stdout + result.Stderr; result.Status > 1 || said == "" || strings.ContainsAny(said, "\x1b\a\x7f\u009b\u202e") {
				t.Errorf("%v: status %d, %q", args, result.Status, said)
			}
		}
	}
}

func TestPackagesImportOnlyWhatTheArchitectureAllows(t *testing.T) {
	const module = "github.com/cacaonode/cacaonode/"
	allowed := map[string][]string{
		"chain": {}, "config": {}, "store": {"chain"}, "exchange": {"chain"},
		"node": {"chain", "config", "store", "exchange"}, "cmd": {"node", "config"},
	}
	top := func(path string) string { return strings.Split(strings.TrimPrefix(path, module), "/")[0] }
	listing := kit.Must(exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...").Output())
	for line := range strings.Lines(string(listing)) {
		paths := strings.Fields(line)
		for _, imported := range paths[1:] {
			if strings.HasPrefix(imported, module) && top(imported) != top(paths[0]) && !slices.Contains(allowed[top(paths[0])], top(imported)) {
				t.Errorf("%s imports %s", paths[0], imported)
			}
		}
	}
	linked := kit.Must(exec.Command("go", "list", "-deps", module+"chain", module+"chain/httpsig", module+"exchange/bundle").Output())
	if !bytes.Contains(linked, []byte("go-car")) || bytes.Contains(linked, []byte("go-libp2p")) || bytes.Contains(linked, []byte("badger")) {
		t.Error("verifying a presentation or signing a request links libp2p or Badger")
	}
}

func TestTheREADMEsCommands(t *testing.T) { runShellBlocks(t, readPage("README.md")) }

func TestTheManualsCommands(t *testing.T) {
	untested := regexp.MustCompile(`(?m)^\$ (\w+=\S+ )*cacaonode .*`)
	for _, page := range manualPages() {
		text := readPage(page)
		if command := untested.FindString(text); command != "" {
			t.Errorf("%s has %q outside an sh block, where no test runs it", page, command)
		}
		if strings.Contains(strings.Join(shellBlocks(text), ""), "cacaonode ") {
			t.Run(filepath.Base(page), func(t *testing.T) { runShellBlocks(t, text) })
		}
	}
}

func TestTheManualsLinks(t *testing.T) {
	links := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)
	for _, page := range append(manualPages(), "README.md", "docs/example/README.md") {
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

func manualPages() []string { return kit.Must(fs.Glob(os.DirFS(kit.Path(".")), "docs/*.md")) }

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
	for _, port := range []string{"7196", "7197", "8080"} {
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

	// A page waits for its daemons without end, so one that fails to start must not hang the test.
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "bash", "-ec", "trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n"+script)
	shell.Cancel = func() error { return shell.Process.Signal(syscall.SIGTERM) }
	shell.Dir, shell.Env = home, []string{
		"HOME=" + home, "TMPDIR=" + home, "PATH=" + filepath.Dir(string(binary)) + ":" + os.Getenv("PATH"),
		"CACAONODE_API_ADDRESS=" + addresses.Replace("127.0.0.1:7196"), "CACAONODE_NETWORK_LISTEN=/ip4/127.0.0.1/tcp/0",
	}
	if strings.Contains(script, "$DATABASE_URL") {
		shell.Env = append(shell.Env, "DATABASE_URL="+kit.SharedDatabase(t))
	}
	output, err := shell.CombinedOutput()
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
