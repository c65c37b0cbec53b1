package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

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
