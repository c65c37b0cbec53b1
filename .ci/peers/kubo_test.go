package peers

import (
	"bufio"
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// kubo is a running Kubo that reaches nothing beyond loopback.
type kubo struct {
	t       testing.TB
	repo    string
	address string
	pid     int
}

func (k *kubo) command(args ...string) *exec.Cmd {
	command := exec.Command(os.Getenv("KUBO"), args...)
	command.Env, command.Stderr = append(os.Environ(), "IPFS_PATH="+k.repo, "IPFS_TELEMETRY=off"), os.Stderr
	return command
}

func (k *kubo) run(args ...string) string {
	k.t.Helper()
	output, err := k.command(args...).Output()
	if err != nil {
		k.t.Fatalf("ipfs %v: %v\n%s", args, err, output)
	}
	return string(output)
}

func startKubo(t testing.TB) *kubo {
	if os.Getenv("KUBO") == "" {
		t.Fatal("set KUBO to Kubo's binary, or use .ci/run")
	}
	k := &kubo{t: t, repo: filepath.Join(t.TempDir(), "kubo")}
	k.run("init", "--profile", "test", "--empty-repo")
	for key, setting := range map[string]string{
		"Routing.Type": `"none"`, "Provide.Enabled": "false", "HTTPRetrieval.Enabled": "false", "AutoNAT.ServiceMode": `"disabled"`,
		"AutoConf.Enabled": "false", "AutoTLS.Enabled": "false", "Swarm.RelayClient.Enabled": "false", "Swarm.RelayService.Enabled": "false",
		"Swarm.EnableHolePunching": "false", "Addresses.Swarm": `["/ip4/127.0.0.1/tcp/0"]`,
	} {
		k.run("config", "--json", key, setting)
	}
	daemon := k.command("daemon")
	lines := bufio.NewScanner(kit.Must(daemon.StdoutPipe()))
	kit.Must(0, daemon.Start())
	t.Cleanup(func() {
		_ = daemon.Process.Kill()
		_ = daemon.Wait()
	})
	for lines.Scan() && lines.Text() != "Daemon is ready" {
	}
	var identity struct{ Addresses []string }
	kit.Must(0, json.Unmarshal([]byte(k.run("id")), &identity))
	k.address, k.pid = identity.Addresses[0], daemon.Process.Pid
	return k
}

func TestKubo(t *testing.T) {
	k, repo := startKubo(t), t.TempDir()
	daemon := binary.Daemon(t, repo, "--peer", k.address)

	t.Run("cacaonode verifies chains that only Kubo holds", func(t *testing.T) {
		wallet := kit.Wallet("wallet")
		for _, tip := range []*kit.Token{kit.Line("deep", 64), wallet.Give(wallet, "a/b x:", wallet.Give(wallet, "a/b x:"))} {
			k.run("dag", "import", fileOf(t, kit.CAR(tip)))
			for _, repo := range []string{repo, t.TempDir()} {
				if verdict := run(t, repo, "verify", tip.String(), "--json", "--peer", k.address); strings.Count(verdict, `"source":"network"`) != len(kit.All(tip)) {
					t.Errorf("not every token came from Kubo: %.300s", verdict)
				}
			}
		}
		if result := binary.Run(repo, "verify", kit.Line("absent", 1).String(), "--timeout", "1h"); result.Status != 3 {
			t.Errorf("a token that Kubo lacks: %+v", result)
		}
	})

	t.Run("Kubo fetches a chain that only cacaonode holds, and cacaonode imports its CAR", func(t *testing.T) {
		tip := kit.Line("ours", 8)
		run(t, repo, "import", fileOf(t, kit.CAR(tip)))
		k.run("swarm", "connect", daemon.Address)
		k.run("pin", "add", "--timeout", "1m", tip.String())
		exported := fileOf(t, []byte(k.run("dag", "export", tip.String())))
		if said := run(t, t.TempDir(), "import", exported); said != "stored  "+tip.String()+" valid\n" {
			t.Errorf("importing Kubo's CAR: %s", said)
		}
	})

	t.Run("Kubo imports cacaonode's CARs", func(t *testing.T) {
		for _, format := range []string{"car", "carv2"} {
			tip := kit.Line(format, 3)
			run(t, repo, "import", fileOf(t, kit.CAR(tip)))
			said := k.run("dag", "import", "--stats", fileOf(t, []byte(run(t, repo, "export", tip.String(), "--format", format))))
			if !strings.Contains(said, tip.String()+"\tsuccess") || !strings.Contains(said, "Imported 3 blocks") {
				t.Errorf("%s: %s", format, said)
			}
		}
	})
}

func TestKuboDoesNotCountForRevocations(t *testing.T) {
	k, tip := startKubo(t), kit.Line("bitswap", 3)
	k.run("dag", "import", fileOf(t, kit.CAR(tip)))

	t.Run("alone, it does not make a node stale", func(t *testing.T) {
		t.Setenv("CACAONODE_NETWORK_PEERS", k.address)
		served := newSite(t, binary)
		daemon := binary.Daemon(t, served.repo, "--max-staleness", "1ns")
		kit.Eventually(t, "the node is ready", func() bool { return readiness(daemon) == http.StatusOK })
		for _, asker := range []site{served, newSite(t, binary)} {
			for _, held := range []string{"fetched", "stored"} {
				if said := asker.run("verify", tip.String(), "--json", "--max-staleness", "1ns"); strings.Contains(said, "revocations_as_of") {
					t.Errorf("a %s chain: %s", held, said)
				}
			}
		}
	})

	t.Run("beside a peer that is down, it does not make a node level", func(t *testing.T) {
		down := binary.Daemon(t, t.TempDir())
		down.Stop(os.Interrupt)
		t.Setenv("CACAONODE_NETWORK_PEERS", k.address+","+down.Address)
		served := newSite(t, binary)
		daemon := binary.Daemon(t, served.repo, "--max-staleness", "1h")
		for _, asker := range []site{served, newSite(t, binary)} {
			said := asker.expect(3, "verify", tip.String(), "--json", "--max-staleness", "1h").Stdout
			if !strings.Contains(said, `"revocations_as_of":null`) || !strings.Contains(said, `"code":"revocations_unknown"`) || strings.Count(said, `"source":"network"`) != 3 {
				t.Error(said)
			}
		}
		if status := readiness(daemon); status != http.StatusServiceUnavailable {
			t.Errorf("/readyz answers %d", status)
		}
	})
}
