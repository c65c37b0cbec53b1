package peers

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// released returns the program of an earlier release.
func released(t *testing.T) kit.Binary {
	if os.Getenv("RELEASED") == "" {
		t.Skip("set RELEASED to an earlier release's binary, or use .ci/compat")
	}
	t.Setenv("CACAONODE_NETWORK_CATCH_UP", "1h") // so that the periodic comparison cannot hide a lost message
	return kit.Binary(kit.Must(filepath.Abs(os.Getenv("RELEASED"))))
}

// site is a repo, and the program that is used on it.
type site struct {
	t       *testing.T
	program kit.Binary
	repo    string
}

func newSite(t *testing.T, program kit.Binary) site { return site{t, program, t.TempDir()} }

func (s site) with(program kit.Binary) site { return site{s.t, program, s.repo} }

func (s site) expect(status int, args ...string) kit.Result {
	s.t.Helper()
	result := s.program.Run(s.repo, args...)
	if result.Status != status {
		s.t.Fatalf("%s %v: status %d, not %d\n%.2000s%.2000s", s.program, args, result.Status, status, result.Stdout, result.Stderr)
	}
	return result
}

func (s site) run(args ...string) string {
	s.t.Helper()
	return s.expect(0, args...).Stdout
}

func (s site) hold(tokens ...*kit.Token) {
	s.t.Helper()
	s.run("import", fileOf(s.t, kit.CAR(tokens...)))
}

func (s site) start(peers ...*kit.Daemon) *kit.Daemon {
	var args []string
	for _, peer := range peers {
		args = append(args, "--peer", peer.Address)
	}
	return s.program.Daemon(s.t, s.repo, args...)
}

// verdict has the released fields that do not depend on where tokens came from, or on wording.
type verdict struct {
	CID, Status, Format, Issuer, Audience string
	NotBefore                             any `json:"not_before"`
	Expires, Grants                       any
	Problems, Warnings                    []problem
}

type problem struct{ Code, CID string }

func (v verdict) isRevoked() bool {
	return v.Status == "invalid" && slices.ContainsFunc(v.Problems, func(p problem) bool { return p.Code == "revoked" })
}

func decodeLines[T any](text string) (values []T) {
	text = strings.ReplaceAll(text, "did:pkh:solana:solana:", "did:pkh:solana:") // the first release's name for the same principal
	for line := range strings.Lines(text) {
		var value T
		kit.Must(0, json.Unmarshal([]byte(line), &value))
		values = append(values, value)
	}
	return values
}

// judge asks no peer, so it shows what the node itself knows.
func (s site) judge(tips ...*kit.Token) []verdict {
	s.t.Helper()
	result := s.program.Run(s.repo, "verify", "--offline", "--json", fileOf(s.t, kit.CAR(tips...)))
	verdicts := decodeLines[verdict](result.Stdout)
	if len(verdicts) != len(tips) {
		s.t.Fatalf("%s gave %d verdicts on %d chains: %.2000s", s.program, len(verdicts), len(tips), result.Stderr)
	}
	return verdicts
}

func (s site) expectRevoked(tips ...*kit.Token) {
	s.t.Helper()
	if others := slices.DeleteFunc(s.judge(tips...), verdict.isRevoked); len(others) > 0 {
		s.t.Fatalf("%s: %d of %d chains are not revoked, such as %+v", s.program, len(others), len(tips), others[0])
	}
}

func (s site) expectValid(tips ...*kit.Token) {
	s.t.Helper()
	for _, v := range s.judge(tips...) {
		if v.Status != "valid" {
			s.t.Fatalf("%s: %+v", s.program, v)
		}
	}
}

// revokedChains returns chains of two tokens, and a revocation of each one's root.
func revokedChains(series string, count int) (tips, revocations []*kit.Token) {
	tips, revocations = make([]*kit.Token, count), make([]*kit.Token, count)
	onAllCores(count, func(i int) {
		name := fmt.Sprint(series, i)
		tips[i] = kit.Line(name, 2)
		revocations[i] = kit.Wallet(name).Revoke(tips[i].Links[0])
	})
	return tips, revocations
}

func awaitRevocations(t *testing.T, daemon *kit.Daemon, count int) {
	t.Helper()
	kit.Eventually(t, fmt.Sprintf("the node has %d revocations", count), func() bool {
		return metric(get(daemon.API+"/metrics"), "cacaonode_store_revocations") == float64(count)
	})
}

func readiness(daemon *kit.Daemon) int {
	response, err := http.Get(daemon.API + "/readyz")
	kit.Must(0, err)
	defer func() { _ = response.Body.Close() }()
	kit.Must(io.Copy(io.Discard, response.Body))
	return response.StatusCode
}

func bothWays(t *testing.T, test func(t *testing.T, from, to site)) {
	old := released(t)
	t.Run("old to new", func(t *testing.T) { test(t, newSite(t, old), newSite(t, binary)) })
	t.Run("new to old", func(t *testing.T) { test(t, newSite(t, binary), newSite(t, old)) })
}

func TestReleaseFetchesChains(t *testing.T) {
	bothWays(t, func(t *testing.T, from, to site) {
		deep := kit.Line("deep", 64)
		revoked, revocations := revokedChains("fetched", 1)
		from.hold(deep, revoked[0], revocations[0])
		supplier := from.start()
		to.start(supplier)
		for _, asker := range []site{to, newSite(t, to.program)} { // a daemon, and a command
			if said := asker.run("verify", deep.String(), "--json", "--peer", supplier.Address); strings.Count(said, `"source":"network"`) != 64 {
				t.Errorf("not every token came from the peer: %.300s", said)
			}
			if said := asker.expect(1, "verify", revoked[0].String(), "--json", "--peer", supplier.Address).Stdout; !decodeLines[verdict](said)[0].isRevoked() {
				t.Errorf("a revoked chain: %s", said)
			}
			asker.expect(3, "verify", kit.Line("absent", 1).String(), "--peer", supplier.Address)
			asker.run("verify", deep.String(), "--offline")
		}
	})
}

// backlog is over two pages of the log.
const backlog = 600

// spread revokes three chains at one site, one at a time, and waits for each at the other's daemon.
func spread(t *testing.T, from, to site, far *kit.Daemon, before int) {
	t.Helper()
	tips, revocations := revokedChains("fresh", 3)
	for i, tip := range tips {
		to.expectValid(tip)
		from.hold(revocations[i])
		awaitRevocations(t, far, before+i+1)
		to.expectRevoked(tip)
	}
}

func TestReleaseSpreadsRevocations(t *testing.T) {
	bothWays(t, func(t *testing.T, from, to site) {
		tips, revocations := revokedChains("backlog", backlog+backlog/2)
		from.hold(revocations[:backlog]...)
		source := from.start()
		sink := to.start(source)
		awaitRevocations(t, sink, backlog)
		to.expectRevoked(tips[:backlog]...)
		spread(t, from, to, sink, backlog)

		sink.Stop(os.Interrupt)
		from.hold(revocations[backlog:]...)
		awaitRevocations(t, to.start(source), len(tips)+3)
		to.expectRevoked(tips...)
	})
}

func TestReleaseSpreadsRevocationsAcrossTwoHops(t *testing.T) {
	old := released(t)
	for name, programs := range map[string][2]kit.Binary{"old new old": {old, binary}, "new old new": {binary, old}} {
		t.Run(name, func(t *testing.T) {
			// The ends may meet through the DHT, but as strangers, who take nothing about tokens that they lack.
			from, middle, to := newSite(t, programs[0]), newSite(t, programs[1]), newSite(t, programs[0])
			tips, revocations := revokedChains("backlog", backlog)
			from.hold(revocations...)
			sink := to.start(middle.start(from.start()))
			awaitRevocations(t, sink, backlog)
			to.expectRevoked(tips...)
			spread(t, from, to, sink, backlog)
		})
	}
}

func TestReleaseAsAConfiguredPeerCountsAsLevel(t *testing.T) {
	source, to := newSite(t, released(t)).start(), newSite(t, binary)
	sink := binary.Daemon(t, to.repo, "--peer", source.Address, "--max-staleness", "1h")
	kit.Eventually(t, "the node is ready", func() bool { return readiness(sink) == http.StatusOK })
	if said := to.run("verify", "--offline", "--json", fileOf(t, kit.CAR(kit.Line("level", 2)))); !strings.Contains(said, `"revocations_as_of":"`) {
		t.Errorf("the verdict has no time: %s", said)
	}
}

func TestReleaseAsAStrangerRevokesHeldTokens(t *testing.T) {
	bothWays(t, func(t *testing.T, from, to site) {
		tips, revocations := revokedChains("stranger", 3)
		unheld, earlier, fresh := tips[0], tips[1], tips[2]
		to.hold(earlier, fresh)
		from.hold(revocations[:2]...)
		from.start(to.start())
		kit.Eventually(t, "the earlier revocation arrives", func() bool { return to.judge(earlier)[0].isRevoked() })
		to.expectValid(fresh)
		from.hold(revocations[2])
		kit.Eventually(t, "the fresh revocation arrives", func() bool { return to.judge(fresh)[0].isRevoked() })
		if strings.Contains(to.run("list", "--all", "--json"), unheld.Links[0].String()) {
			t.Error("a stranger's revocation brought in a token that was not held")
		}
	})
}

func TestReleaseAnswersACommand(t *testing.T) {
	bothWays(t, func(t *testing.T, from, to site) {
		tips, revocations := revokedChains("asked", 2)
		from.hold(revocations[0])
		to.hold(tips...)
		t.Setenv("CACAONODE_NETWORK_PEERS", from.start().Address)
		to.expectValid(tips...)
		to.expect(1, "verify", tips[0].String())
		to.run("verify", tips[1].String())
		to.expectRevoked(tips[0])
	})
}

func TestReleaseTakesACommandsRevocation(t *testing.T) {
	bothWays(t, func(t *testing.T, from, to site) {
		from.run("key", "new", "owner")
		made := strings.TrimSpace(from.run("delegate", "--key", "owner", "--audience", kit.App("app").DID, "--resource", "https://files.example.com/", "--ability", "crud/read"))
		tips, revocations := revokedChains("handed", 1)
		to.hold(tips...)
		to.run("import", fileOf(t, []byte(from.run("export", made))))
		address := to.start().Address
		to.run("verify", made)

		for _, args := range [][]string{{"revoke", made, "--key", "owner"}, {"import", fileOf(t, kit.CAR(revocations...))}} {
			said := from.expect(0, append(args, "--peer", address)...).Stderr
			if from.program == binary && (!strings.Contains(said, "took the revocation") || strings.Contains(said, "warning")) {
				t.Errorf("%s said: %s", args[0], said)
			}
		}
		to.expect(1, "verify", made, "--offline")
		to.expectRevoked(tips...)

		if from.program == binary {
			_, unheld := revokedChains("unheld", 1)
			if said := from.expect(0, "import", fileOf(t, kit.CAR(unheld...)), "--peer", address).Stderr; !strings.Contains(said, "did not take") {
				t.Errorf("of a revocation that the peer has no use for: %s", said)
			}
		}
	})
}
