package main

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cacaonode/cacaonode/node/client"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestSIGHUPReloadsWhatIsGood(t *testing.T) {
	repo, log := t.TempDir(), kit.Must(os.Create(filepath.Join(t.TempDir(), "log")))
	file, says := filepath.Join(repo, "config.toml"), func(text string) int { return strings.Count(string(kit.Must(os.ReadFile(log.Name()))), text) }
	daemon := binary.Command(repo, "daemon", "--api", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0")
	daemon.Stderr = log
	kit.Must(0, daemon.Start())
	defer func() {
		kit.Must(0, daemon.Process.Signal(syscall.SIGTERM))
		kit.Must(0, daemon.Wait())
		kit.Must(0, log.Close())
	}()
	kit.Eventually(t, "the daemon is ready", func() bool { return says("msg=ready") > 0 })
	hangUp := func(outcome, accepted string) {
		t.Helper()
		before := says(outcome)
		kit.Must(0, daemon.Process.Signal(syscall.SIGHUP))
		kit.Eventually(t, outcome, func() bool { return says(outcome) > before })
		for _, token := range []string{"one", "two"} {
			if _, err := client.New(string(kit.Must(os.ReadFile(filepath.Join(repo, "api")))), token, nil).Identity(t.Context()); (err == nil) != (token == accepted) {
				t.Errorf("after %q, the token %s gets %v", outcome, token, err)
			}
		}
	}
	kit.Must(0, os.WriteFile(file, []byte("[api]\naddress = 'overridden:1'\n[tokens]\nask = ['one']\n[log]\nlevel = 'debug'"), 0o600))
	hangUp("reloaded", "one")
	kit.Eventually(t, "requests are logged", func() bool { return says("level=DEBUG msg=request") > 0 })
	kit.Must(0, os.WriteFile(file, []byte("[tokens]\nask = ['two']\n[owners]\n'x:' = ['nobody']"), 0o600))
	hangUp("could not reload", "one")
	kit.Must(0, os.WriteFile(file, []byte("[tokens]\nask = ['two']\n[keys]\n'did:web:a' = ['did:key:z']"), 0o600))
	hangUp("cannot pin that key", "one")
	kit.Must(0, os.Truncate(file, 0))
	hangUp("is empty", "one")
	kit.Must(0, os.Remove(file))
	hangUp("could not reload", "one")
	if says("take a restart") > 0 {
		t.Error("a setting that a flag overrides counts as changed")
	}
}
