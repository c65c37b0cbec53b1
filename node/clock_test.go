package node_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/freshness"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var firstBoot = time.Now()

// machine has clocks that run as the real ones do, until they are moved.
type machine struct{ wallAhead, slept, boots atomic.Int64 }

func (m *machine) read() freshness.Reading {
	return freshness.Reading{
		Wall:   time.Now().Round(0).Add(time.Duration(m.wallAhead.Load())),
		Uptime: time.Since(firstBoot) + time.Duration(m.slept.Load()),
		Boot:   fmt.Sprint(m.boots.Load()),
	}
}

func (m *machine) stepWall(by time.Duration) { m.wallAhead.Add(int64(by)) }

// passUnseen lets time pass, and sets the wall clock back by as much.
func (m *machine) passUnseen(length time.Duration) { m.slept.Add(int64(length)) }

func (m *machine) listen(t testing.TB, repo string, adjust ...func(*config.Config)) *node.Node {
	settings := config.Default()
	settings.Network.Listen = []string{"/ip4/127.0.0.1/tcp/0"}
	for _, change := range adjust {
		change(&settings)
	}
	n := kit.Must(node.OpenOnMachine(t.Context(), repo, settings, m.read))
	t.Cleanup(func() { kit.Must(0, n.Close()) })
	kit.Must(0, n.Listen(t.Context()))
	return n
}

func TestSettingTheClockBackDoesNotMakeANodeFresh(t *testing.T) {
	tip := kit.Line("clock", 2)
	cases := map[string]struct {
		restarts bool
		happens  func(*machine)
		want     string
	}{
		"a restart within the bound":            {true, func(*machine) {}, "valid"},
		"set back within the bound":             {true, func(m *machine) { m.stepWall(-time.Minute) }, "valid"},
		"set back while the machine sleeps":     {false, func(m *machine) { m.passUnseen(2 * time.Hour) }, unknown},
		"set back while the node is down":       {true, func(m *machine) { m.passUnseen(2 * time.Hour) }, unknown},
		"a reboot, after which no clock counts": {true, func(m *machine) { m.boots.Add(1) }, unknown},
	}
	for name, c := range cases {
		for _, hasSources := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/sources=", hasSources), func(t *testing.T) {
				var clocks machine
				a, repo := listen(t), t.TempDir()
				settings := []func(*config.Config){peered(t, a), bounded(time.Hour)}
				if hasSources {
					settings = append(settings, sourcedFrom(t, a))
				}
				b := clocks.listen(t, repo, settings...)
				awaitLevel(t, b, ever)
				kit.Must(0, a.Close())
				if c.restarts {
					kit.Must(0, b.Close())
				}
				c.happens(&clocks)
				if c.restarts {
					b = clocks.listen(t, repo, settings...)
				}
				kit.Eventually(t, "it would serve under a longer bound, or has no age at all", func() bool {
					longer := node.Options{MaxStaleness: 24 * time.Hour}
					return summaryOfWhole(b, tip, longer) == "valid" || clocks.boots.Load() > 0
				})
				expectServing(t, b, tip, c.want)
			})
		}
	}
}
