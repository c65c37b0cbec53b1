package kit

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// Binary is the path of the cacaonode program.
type Binary string

// Install builds the program into a folder.
func Install(folder string) Binary {
	install := exec.Command("go", "install", "./cmd/cacaonode")
	install.Dir, install.Env, install.Stderr = Path(), append(os.Environ(), "GOBIN="+folder), os.Stderr
	Must(0, install.Run())
	return Binary(filepath.Join(folder, "cacaonode"))
}

// Command prepares a run in a repo, from outside the checkout.
func (b Binary) Command(repo string, args ...string) *exec.Cmd {
	command := exec.Command(string(b), append([]string{"--repo", repo}, args...)...)
	command.Dir = filepath.Dir(string(b))
	return command
}

// Result is how a run ended.
type Result struct {
	Status         int
	Stdout, Stderr string
}

// Run runs one command to its end.
func (b Binary) Run(repo string, args ...string) Result {
	var stdout, stderr strings.Builder
	command := b.Command(repo, args...)
	command.Stdout, command.Stderr = &stdout, &stderr
	_ = command.Run() // the status says it
	return Result{command.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

// Daemon is a running node on loopback.
type Daemon struct {
	API, Address, Guard string
	PID                 int
	// Stop sends a signal and waits. Unless the signal is a kill, the daemon must exit with status 0.
	Stop func(os.Signal)
	// Log may be called only after Stop.
	Log func() string
}

// Daemon starts a node, which is stopped at the end of the test.
func (b Binary) Daemon(t testing.TB, repo string, args ...string) *Daemon {
	command := b.Command(repo, append([]string{"daemon", "--json", "--api", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0"}, args...)...)
	var log strings.Builder
	command.Stderr = &log
	output := bufio.NewReader(Must(command.StdoutPipe()))
	Must(0, command.Start())
	var ready struct {
		API, Guard string
		Addresses  []string
	}
	if line, _ := output.ReadBytes('\n'); json.Unmarshal(line, &ready) != nil {
		t.Fatalf("the daemon did not start: %v\n%s", command.Wait(), &log)
	}
	var once sync.Once
	daemon := &Daemon{ready.API, ready.Addresses[0], ready.Guard, command.Process.Pid, func(signal os.Signal) {
		once.Do(func() {
			_ = command.Process.Signal(signal) // if it has died, Wait says how
			if err := command.Wait(); err != nil && signal != os.Kill || strings.Contains(log.String(), "level=ERROR") {
				t.Errorf("the daemon ended with %v:\n%s", err, &log)
			}
		})
	}, log.String}
	t.Cleanup(func() { daemon.Stop(os.Interrupt) })
	return daemon
}
