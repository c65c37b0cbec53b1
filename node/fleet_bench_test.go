package node_test

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// These take seconds or minutes for each round, so run them with -benchtime 1x.

func inRoundTrips(d time.Duration) float64 { return float64(d) / float64(farAway) }

func median[T int64 | time.Duration](samples []T) T {
	return slices.Sorted(slices.Values(samples))[len(samples)/2]
}

// signRevocations returns those of as many one-token chains, each with a key of its own.
func signRevocations(count int) []*kit.Token {
	revocations, cores := make([]*kit.Token, count), runtime.GOMAXPROCS(0)
	var signers sync.WaitGroup
	for first := range cores {
		signers.Go(func() {
			for i := first; i < count; i += cores {
				issuer := kit.App(fmt.Sprint("issuer", i))
				revocations[i] = issuer.Revoke(issuer.Give(job, "crud/read https://files.example.com/"))
			}
		})
	}
	signers.Wait()
	return revocations
}

// The figure is the time over the round trip, so it includes the work at both ends.
func BenchmarkFleetDepth64(b *testing.B) {
	holder := listen(b)
	n := listen(b, farFrom(b, holder))
	awaitLevel(b, n, ever)
	var times []time.Duration
	for b.Loop() {
		for range 9 {
			tip := kit.Line(fmt.Sprint("deep", len(times)), 64)
			store(b, holder, tip)
			started := time.Now()
			if got := summaryOf(n, tip, patient); got != "valid" {
				b.Fatal(got)
			}
			times = append(times, time.Since(started))
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(inRoundTrips(median(times)), "round-trips")
}

// The time runs from the start of the import.
func BenchmarkFleet1000RevocationsCross(b *testing.B) {
	_, revocations := revokedLines("burst", 1000, 1)
	input := kit.CAR(revocations...)
	for b.Loop() {
		b.StopTimer()
		from := listen(b)
		to := listen(b, farFrom(b, from))
		awaitLevel(b, to, ever)
		b.StartTimer()
		importBytes(from, input, offline)
		awaitRevocations(b, to, 1000)
	}
}

func BenchmarkFleet100000Revocations(b *testing.B) {
	const count = 100_000
	input := kit.CAR(signRevocations(count)...)
	for b.Loop() {
		first, repo := open(b), b.TempDir()
		started := time.Now()
		importBytes(first, input, offline)
		importing := time.Since(started)
		kit.Must(0, first.Listen(b.Context()))

		relay, throughRelay := relayTo(b, first, farAway)
		second := openIn(b, repo, throughRelay, func(c *config.Config) { c.Network.CatchUp.Duration = time.Second })
		started = time.Now()
		kit.Must(0, second.Listen(b.Context()))
		for second.Stats().Store.Revocations < count {
			if time.Sleep(farAway); time.Since(started) > 20*importing {
				b.Fatalf("the new node is stuck at %+v", second.Stats())
			}
		}
		takingIn := time.Since(started)
		b.ReportMetric(count/importing.Seconds(), "imported/s")
		b.ReportMetric(count/takingIn.Seconds(), "taken-in/s")
		b.ReportMetric(importing.Seconds()/takingIn.Seconds(), "taken-in/imported")

		reportConfirming(b, second, relay)
		kit.Must(0, second.Close())
		kit.Must(0, first.Close())
		runtime.GC() // a process that opens a repo does not have two other nodes to collect
		started = time.Now()
		reopened := openIn(b, repo)
		b.ReportMetric(time.Since(started).Seconds(), "open-s")
		kit.Must(0, reopened.Close())
	}
	b.ReportMetric(0, "ns/op")
}

// reportConfirming counts all that crosses the relay from one comparison to the next. So it first waits for
// the nodes to finish announcing their stores.
func reportConfirming(b *testing.B, n *node.Node, relay *kit.Relay) {
	const quiet, samples, mostRounds = 16 << 10, 9, 600
	var times []time.Duration
	var sizes []int64
	for round := 0; len(sizes) < samples; round++ {
		before, last := relay.Bytes(), n.Stats().CaughtUp
		kit.Eventually(b, "the next comparison ends", func() bool { return n.Stats().CaughtUp.After(last) })
		times, sizes = append(times, time.Since(n.Stats().CaughtUp)), append(sizes, relay.Bytes()-before)
		if sizes[len(sizes)-1] > quiet && round < mostRounds {
			times, sizes = nil, nil
		}
	}
	b.ReportMetric(inRoundTrips(median(times)), "confirm-round-trips")
	b.ReportMetric(float64(median(sizes)), "confirm-bytes")
}

// With no delay, since this one is bound by the processor. The time runs from the first start until every
// node is connected to every other, and ready.
func BenchmarkFleetMeshOf30(b *testing.B) {
	for b.Loop() {
		b.StopTimer()
		var repos, addresses []string
		var relays []*kit.Relay
		for i := range 30 {
			repos, relays = append(repos, b.TempDir()), append(relays, kit.StartRelay(b, 0))
			n := openIn(b, repos[i])
			addresses = append(addresses, relays[i].Address(identityOf(b, n).ID))
			kit.Must(0, n.Close())
		}
		var fleet []*node.Node
		for _, repo := range repos {
			fleet = append(fleet, openIn(b, repo, naming(addresses...)))
		}
		b.StartTimer()
		for i, n := range fleet {
			kit.Must(0, n.Listen(b.Context()))
			relays[i].To(identityOf(b, n).Addresses[0])
		}
		for _, n := range fleet {
			kit.Eventually(b, "the mesh forms", func() bool {
				return n.Stats().Peers == len(fleet)-1 && n.Ready() == nil && !n.Stats().CaughtUp.IsZero()
			})
		}
		b.StopTimer()
		for _, n := range fleet {
			kit.Must(0, n.Close())
		}
		b.StartTimer()
	}
}
