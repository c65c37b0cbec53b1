package peers

import (
	"fmt"
	"net/http"
	"os"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

const fleetBound = 3 * time.Second

// startBounded starts a daemon of this release that must stay level with a source, through one peer.
func startBounded(t *testing.T, source, through *kit.Daemon) (site, *kit.Daemon) {
	s := newSite(t, binary)
	settings := fmt.Sprintf("[network]\nsources = [%q]\n[verify]\nmax_staleness = %q\n",
		path.Base(source.Address), fleetBound)
	kit.Must(0, os.WriteFile(path.Join(s.repo, "config.toml"), []byte(settings), 0o600))
	return s, s.start(through)
}

func awaitReadiness(t *testing.T, daemon *kit.Daemon, want int) {
	t.Helper()
	kit.Eventually(t, "/readyz is "+http.StatusText(want), func() bool { return readiness(daemon) == want })
}

func (s site) expectUnknown(tip *kit.Token) {
	s.t.Helper()
	said := s.expect(3, "verify", "--json", fileOf(s.t, kit.CAR(tip))).Stdout
	if !strings.Contains(said, "revocations_unknown") {
		s.t.Errorf("it said %s", said)
	}
}

func TestReleaseAsASourceIsHeardOfThroughARelay(t *testing.T) {
	from := newSite(t, released(t))
	tips, revocations := revokedChains("source", 2)
	from.hold(revocations[0])
	source := from.start()
	to, leaf := startBounded(t, source, newSite(t, binary).start(source))
	awaitReadiness(t, leaf, http.StatusOK)
	to.expectRevoked(tips[0])
	kit.Eventually(t, "the other chain is valid", func() bool { return to.judge(tips[1])[0].Status == "valid" })

	source.Stop(os.Interrupt)
	time.Sleep(fleetBound)
	awaitReadiness(t, leaf, http.StatusServiceUnavailable)
	to.expectUnknown(tips[1])
}

func TestReleaseAsARelaySpeaksOnlyForItself(t *testing.T) {
	middle, from := newSite(t, released(t)), newSite(t, binary)
	tips, revocations := revokedChains("relay", 2)
	from.hold(revocations[0])
	source := from.start()
	relay := middle.start(source)
	ofSource, refusing := startBounded(t, source, relay)
	ofRelay, serving := startBounded(t, relay, relay)
	for _, leaf := range []*kit.Daemon{refusing, serving} {
		awaitRevocations(t, leaf, 1)
	}
	awaitReadiness(t, serving, http.StatusOK)
	ofRelay.expectRevoked(tips[0])
	ofSource.expectRevoked(tips[0])
	ofSource.expectUnknown(tips[1])
	if status := readiness(refusing); status != http.StatusServiceUnavailable {
		t.Errorf("/readyz is %d behind a relay that cannot speak for the source", status)
	}
}

func TestReleaseAsALeafFollowsARelayWithSources(t *testing.T) {
	to, from := newSite(t, released(t)), newSite(t, binary)
	source := from.start()
	_, relay := startBounded(t, source, source)
	leaf := to.start(relay)
	awaitReadiness(t, relay, http.StatusOK)
	spread(t, from, to, leaf, 0)
}
