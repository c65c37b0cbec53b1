package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func expectRun(t *testing.T, status int, says, repo string, args ...string) string {
	t.Helper()
	result := binary.Run(repo, args...)
	if result.Status != status || !strings.Contains(result.Stdout+result.Stderr, says) {
		t.Fatalf("%v: status %d, want %d saying %q\n%.2000s%.2000s", args, result.Status, status, says, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

func carFile(t *testing.T, tips ...*kit.Token) string {
	path := filepath.Join(t.TempDir(), "input.car")
	kit.Must(0, os.WriteFile(path, kit.CAR(tips...), 0o600))
	return path
}

func TestImportOnOneNodeAndVerifyOnAnother(t *testing.T) {
	repoA, repoB, tip := t.TempDir(), t.TempDir(), kit.Line("main", 5)
	a := binary.Daemon(t, repoA)
	b := binary.Daemon(t, repoB, "--peer", a.Address)
	expectRun(t, 0, "stored", repoA, "import", carFile(t, tip))
	expectRun(t, 0, a.Address, repoB, "peers")
	expectRun(t, 0, `"source":"network"`, repoB, "verify", tip.String(), "--json")
	expectRun(t, 3, kit.Line("other", 1).String(), repoB, "verify", kit.Line("other", 1).String(), "--timeout", "1h")
	expectRun(t, 0, "valid", t.TempDir(), "verify", tip.String(), "--peer", a.Address)
	expectRun(t, 2, "a daemon is running", repoA, "daemon", "--api", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0")
	taken, _, _ := strings.Cut(a.Address, "/p2p/")
	expectRun(t, 2, "cannot listen on", t.TempDir(), "daemon", "--api", "127.0.0.1:0", "--listen", taken)

	a.Stop(syscall.SIGINT)
	b.Stop(syscall.SIGTERM)
	if _, err := os.Stat(filepath.Join(repoA, "api")); err == nil {
		t.Error("a daemon that stopped left its api file")
	}
	expectRun(t, 0, a.Address[strings.LastIndex(a.Address, "/")+1:], repoA, "id")
	expectRun(t, 0, "from the store", repoB, "verify", tip.String(), "--offline")
	exported := filepath.Join(t.TempDir(), "chain.car")
	expectRun(t, 0, "", repoB, "export", tip.String(), "-o", exported)
	expectRun(t, 0, "valid", t.TempDir(), "verify", exported)
}

func TestCommandsAtOnceWaitTheirTurn(t *testing.T) {
	repo := filepath.Join(t.TempDir(), "new")
	var commands sync.WaitGroup
	for i := range 12 { // also enough short runs to need a compaction
		file := carFile(t, kit.Line(fmt.Sprint(i), 1))
		commands.Go(func() {
			if result := binary.Run(repo, "import", file); result.Status != 0 {
				t.Errorf("%+v", result)
			}
		})
	}
	commands.Wait()
	expectRun(t, 0, "checked 12 blocks", repo, "check")
	pipe := exec.Command("sh", "-c", `"$0" export --all --repo "$1" | "$0" import - --repo "$1"`, string(binary), repo)
	if output := kit.Must(pipe.Output()); strings.Count(string(output), "stored") != 12 {
		t.Errorf("a pipe from a repo to itself gave %s", output)
	}
}

func filesIn(repo string) map[string]string {
	files := map[string]string{}
	kit.Must(0, filepath.WalkDir(repo, func(path string, entry fs.DirEntry, err error) error {
		data, _ := os.ReadFile(path)
		files[path] = kit.Must(entry.Info()).ModTime().String() + string(data)
		return err
	}))
	return files
}

func TestANewerRepoIsRefusedUntouched(t *testing.T) {
	repo, file := t.TempDir(), carFile(t, kit.Line("newer", 1))
	expectRun(t, 0, "stored", repo, "import", file)
	kit.Must(0, os.WriteFile(filepath.Join(repo, "version"), []byte("3\n"), 0o600))
	kit.Must(0, os.WriteFile(filepath.Join(repo, "config.toml"), []byte("[future]\n"), 0o600))
	before := filesIn(repo)
	for _, args := range [][]string{{"import", file}, {"verify", file}, {"gc"}, {"id"}, {"key", "new", "a"}, {"daemon", "--api", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0"}} {
		expectRun(t, 2, "format version 3", repo, args...)
	}
	if !maps.Equal(filesIn(repo), before) {
		t.Error("the repo was changed")
	}
}

func batchOf(name string, count int) (tips []*kit.Token) {
	root := kit.Line(name, 1)
	for i := range count {
		tips = append(tips, kit.App(name+"/0").Give(kit.App("job"), fmt.Sprintf("crud/read https://files.example.com/%s/%d; exp=876000", name, i), root))
	}
	return tips
}

// acknowledged returns the CIDs that some output reports as stored. Its last line may be cut.
func acknowledged(output string) (cids []string) {
	for line := range strings.Lines(output) {
		var result node.Imported
		if json.Unmarshal([]byte(line), &result) == nil && result.Stored {
			cids = append(cids, result.CID)
		}
	}
	return cids
}

// expectWhole checks the store, and that each of some CIDs is a tip with all its parents.
func expectWhole(t *testing.T, repo string, cids []string) {
	t.Helper()
	expectRun(t, 0, "made 0 index repairs", repo, "check")
	tips := map[string]bool{}
	for line := range strings.Lines(expectRun(t, 0, "", repo, "list", "--all", "--limit", "1000")) {
		fields := strings.Fields(line)
		tips[fields[0]] = fields[1] == "tip"
	}
	for _, c := range cids {
		if !tips[c] {
			t.Fatalf("%s was acknowledged, and is lost", c)
		}
	}
	if len(cids) > 0 {
		expectRun(t, 0, "", repo, append([]string{"export", "-o", os.DevNull}, cids...)...)
	}
}

// killAfter sends SIGKILL to a command after a while, and returns what it had printed.
func killAfter(delay time.Duration, repo string, args ...string) (output string, killed bool) {
	command := binary.Command(repo, append(args, "--json")...)
	var printed strings.Builder
	command.Stdout = &printed
	kit.Must(0, command.Start())
	defer time.AfterFunc(delay, func() { _ = command.Process.Kill() }).Stop()
	_ = command.Wait()
	return printed.String(), !command.ProcessState.Exited()
}

// Each command is run once whole to learn how long it takes here, and then killed at points across that time.
func TestSIGKILLLosesNothingAcknowledged(t *testing.T) {
	const points = 12
	across := func(t *testing.T, run func(round int, delay time.Duration) (took time.Duration, killed bool)) {
		whole, _ := run(0, time.Hour)
		kills := 0
		for round := 1; round <= points; round++ {
			if _, killed := run(round, whole*time.Duration(round)/points); killed {
				kills++
			}
		}
		if kills == 0 {
			t.Error("no run was killed")
		}
	}
	timed := func(delay time.Duration, repo string, args ...string) (string, time.Duration, bool) {
		started := time.Now()
		output, killed := killAfter(delay, repo, args...)
		return output, time.Since(started), killed
	}
	t.Run("import", func(t *testing.T) {
		repo := t.TempDir()
		across(t, func(round int, delay time.Duration) (time.Duration, bool) {
			output, took, killed := timed(delay, repo, "import", carFile(t, batchOf(fmt.Sprint(round), 1500)...))
			expectWhole(t, repo, acknowledged(output))
			return took, killed
		})
	})
	t.Run("revoke", func(t *testing.T) {
		repo := t.TempDir()
		id := strings.TrimSpace(expectRun(t, 0, "", repo, "key", "new", "owner"))
		across(t, func(_ int, delay time.Duration) (time.Duration, bool) {
			target := strings.TrimSpace(expectRun(t, 0, "", repo, "delegate", "--key", "owner", "--audience", id, "--resource", "x:", "--ability", "a/b"))
			output, took, killed := timed(delay, repo, "revoke", target, "--key", "owner")
			expectWhole(t, repo, append(acknowledged(output), target))
			isListed := strings.Contains(expectRun(t, 0, "", repo, "list", "--resource", "ucan:"+target), "  tip  ")
			if isRevoked := binary.Run(repo, "verify", target).Status == exitInvalid; isRevoked != isListed {
				t.Errorf("the revocation is listed: %v; it has effect: %v", isListed, isRevoked)
			}
			return took, killed
		})
	})
	t.Run("gc", func(t *testing.T) {
		repo, revoked, garbage := t.TempDir(), kit.Line("revoked", 3), batchOf("garbage", 2500)
		revocation, file := kit.Wallet("revoked").Revoke(revoked), carFile(t, garbage...)
		kept := acknowledged(expectRun(t, 0, "", repo, "import", "--json", carFile(t, garbage[0], kit.Line("kept", 9), revocation)))[:2]
		expectRun(t, 0, "", repo, "remove", revocation.String())
		across(t, func(_ int, delay time.Duration) (time.Duration, bool) {
			expectRun(t, 0, "", repo, append([]string{"remove"}, acknowledged(expectRun(t, 0, "", repo, "import", "--json", file))[1:]...)...)
			_, took, killed := timed(delay, repo, "gc")
			expectWhole(t, repo, kept)
			expectRun(t, 1, "revoked by", repo, "verify", revoked.String())
			return took, killed
		})
	})
	t.Run("daemon", func(t *testing.T) {
		repo := t.TempDir()
		daemon, importing := binary.Daemon(t, repo), binary.Command(repo, "import", "--json", carFile(t, batchOf("served", 6000)...))
		lines := bufio.NewReader(kit.Must(importing.StdoutPipe()))
		kit.Must(0, importing.Start())
		output := kit.Must(lines.ReadString('\n'))
		daemon.Stop(syscall.SIGKILL)
		rest, _ := lines.ReadString(0)
		if err := importing.Wait(); err == nil {
			t.Error("an import whose daemon died reported success")
		}
		expectWhole(t, repo, acknowledged(output+rest)) // past the api file that the daemon left
	})
}

// A limit on the size of a file makes the kernel cut a write short, as a disk that fills does.
func TestAWriteThatFailsLeavesTheStoreIntact(t *testing.T) {
	repo, file := t.TempDir(), carFile(t, batchOf("large", 6000)...)
	before := acknowledged(expectRun(t, 0, "", repo, "import", "--json", carFile(t, kit.Line("before", 3))))
	limited := exec.Command("bash", "-c", `ulimit -f 2000; exec "$0" import --json --repo "$1" "$2"`, string(binary), repo, file)
	var said strings.Builder
	limited.Stderr = &said
	output, _ := limited.Output()
	if limited.ProcessState.ExitCode() != exitFailed || !strings.Contains(said.String(), "a write to the store failed") {
		t.Fatalf("status %d: %s", limited.ProcessState.ExitCode(), &said)
	}
	expectWhole(t, repo, append(before, acknowledged(string(output))...))
	expectWhole(t, repo, acknowledged(expectRun(t, 0, "", repo, "import", "--json", file)))
}

func TestCheckIsTheWayOutOfDamage(t *testing.T) {
	repo, revoked := filepath.Join(t.TempDir(), "new"), kit.Line("revoked", 2)
	file := carFile(t, kit.Line("kept", 2))
	expectRun(t, 0, "made a new repo in "+repo, repo, "import", carFile(t, kit.Wallet("revoked").Revoke(revoked)), file)
	if said := binary.Run(repo, "list").Stderr; said != "" {
		t.Errorf("a repo that is not new: %s", said)
	}
	log := filepath.Join(repo, "datastore", "000000.vlog")
	kit.Must(0, os.Truncate(log, kit.Must(os.Stat(log)).Size()-2000))
	before := filesIn(filepath.Dir(log))
	if expectRun(t, 2, log+" is 2000 bytes short; run `cacaonode check", repo, "verify", revoked.String()); !maps.Equal(filesIn(filepath.Dir(log)), before) {
		t.Error("a repo that was refused was changed")
	}
	expectRun(t, 1, "the damaged data is kept in "+filepath.Join(repo, "damaged"), repo, "check")
	expectRun(t, 1, "revoked by", repo, "verify", revoked.String())
	daemon := binary.Daemon(t, repo)
	expectRun(t, 1, "is lost", repo, "check")
	expectRun(t, 0, "ok: ", repo, "check", "--accept-loss")
	daemon.Stop(os.Interrupt)
	expectRun(t, 0, "stored", repo, "import", file)
	expectRun(t, 0, "ok: checked 5 blocks", repo, "check")
}

func TestWithoutADaemonRevokeSaysWhichPeersTookIt(t *testing.T) {
	repo, holding := t.TempDir(), t.TempDir()
	holder, other, gone := binary.Daemon(t, holding), binary.Daemon(t, t.TempDir()), binary.Daemon(t, t.TempDir())
	gone.Stop(os.Interrupt)
	id := strings.TrimSpace(expectRun(t, 0, "", repo, "key", "new", "owner"))
	file := filepath.Join(t.TempDir(), "chain.car")
	expectRun(t, 0, "", repo, "delegate", "--key", "owner", "--audience", id, "--resource", "x:", "--ability", "a/b", "-o", file)
	expectRun(t, 0, "stored", holding, "import", file)
	result := binary.Run(repo, "revoke", file, "--key", "owner", "--peer", holder.Address, "--peer", other.Address, "--peer", gone.Address)
	for daemon, says := range map[*kit.Daemon]string{holder: " took the", other: " did not take", gone: " did not take"} {
		if result.Status != 0 || !strings.Contains(result.Stderr, path.Base(daemon.Address)+says) {
			t.Errorf("it does not say %q of %s: %+v", says, daemon.Address, result)
		}
	}
	expectRun(t, 1, "revoked by", holding, "verify", file)
}

func TestAVerdictSaysHowFreshItIsWithADaemonAndWithout(t *testing.T) {
	repo, file, peer := t.TempDir(), carFile(t, kit.Line("fresh", 2)), binary.Daemon(t, t.TempDir())
	if strings.Contains(expectRun(t, 0, "", repo, "verify", file, "--json"), "revocations_as_of") {
		t.Error("a node without peers says when it was level")
	}
	kit.Must(0, os.WriteFile(filepath.Join(repo, "config.toml"), fmt.Appendf(nil, "[network]\npeers = [%q]\n", peer.Address), 0o600))
	expectRun(t, 0, `"revocations_as_of":"2`, repo, "verify", file, "--json", "--max-staleness", "1ms")
	peer.Stop(os.Interrupt)
	for range 2 {
		expectRun(t, 0, `"revocations_as_of":null`, repo, "verify", file, "--json")
		expectRun(t, 3, "revocations_unknown", repo, "verify", file, "--max-staleness", "30d")
		expectRun(t, 2, "above zero", repo, "verify", file, "--max-staleness", "0s")
		if _, err := os.Stat(filepath.Join(repo, "api")); err != nil {
			binary.Daemon(t, repo)
		}
	}
}
