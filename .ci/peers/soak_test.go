package peers

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/client"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var soakFor = flag.Duration("soak", 0, "how long TestSoak runs")

// soakRound imports a chain on one node, asks about it on both, and then revokes or removes some.
func soakRound(ctx context.Context, name string, round int, near, far *client.Client) error {
	tip, none := kit.Line(name, 4), node.Options{}
	expect := func(want node.Status, verdict *node.Verdict, err error) error {
		if err == nil && verdict.Status != want {
			return fmt.Errorf("%s is %s, not %s: %v", name, verdict.Status, want, verdict.Problems)
		}
		return err
	}
	byCID := func(c *client.Client, want node.Status) func() error {
		return func() error {
			verdict, err := c.VerifyCID(ctx, tip.CID, none)
			return expect(want, verdict, err)
		}
	}
	importing := func(token *kit.Token) func() error {
		return func() error {
			return near.Import(ctx, bytes.NewReader(kit.CAR(token)), none, func(b node.Batch[node.Imported]) error { return expect(node.Valid, b.Results[0].Verdict, nil) })
		}
	}
	request := node.Request{Audience: kit.App(name + "/3").DID, Resource: "https://files.example.com/" + name + "/a", Ability: "crud/read"}
	steps := []func() error{
		importing(tip), byCID(near, node.Valid), byCID(far, node.Valid),
		func() error {
			return near.Authorize(ctx, bytes.NewReader([]byte(tip.String())), request, node.Options{Roots: []string{kit.Wallet(name).DID}},
				func(b node.Batch[*node.Verdict]) error { return expect(node.Valid, b.Results[0], nil) })
		},
		func() error {
			page, err := near.List(ctx, node.Query{Resource: "https://files.example.com/" + name + "/"})
			if err == nil && len(page.Tokens) != 4 {
				return fmt.Errorf("%s lists %d tokens", name, len(page.Tokens))
			}
			return err
		},
		func() error { return near.Export(ctx, io.Discard, node.Selection{Tips: []cid.Cid{tip.CID}}, none) },
	}
	switch round % 4 {
	case 0:
		steps = append(steps, importing(kit.Wallet(name).Revoke(tip.Links[0])), byCID(near, node.Invalid))
	case 1:
		steps = append(steps, func() error { return near.Remove(ctx, []cid.Cid{tip.CID}) })
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func metric(page []byte, name string) float64 {
	return kit.Must(strconv.ParseFloat(string(regexp.MustCompile(`(?m)^` + name + ` (.*)$`).FindSubmatch(page)[1]), 64))
}

// TestSoak runs a mixed load against two peered daemons, and compares the last quarter of the run with
// the third. By then the caches, which are bounded, have filled.
func TestSoak(t *testing.T) {
	if *soakFor == 0 {
		t.Skip("give a duration with -soak")
	}
	near := binary.Daemon(t, t.TempDir())
	daemons := []*kit.Daemon{near, binary.Daemon(t, t.TempDir(), "--peer", near.Address)}
	clients := []*client.Client{client.New(daemons[0].API, "", nil), client.New(daemons[1].API, "", nil)}
	var workers sync.WaitGroup
	var rounds atomic.Int64
	end := time.Now().Add(*soakFor)
	for worker := range 2 {
		workers.Go(func() {
			for round := 0; time.Now().Before(end) && !t.Failed(); round++ {
				if err := soakRound(t.Context(), fmt.Sprint(worker, "-", round), round, clients[0], clients[1]); err != nil {
					t.Error(err)
				}
				rounds.Add(1)
			}
		})
	}
	// Each figure may grow by so much. Memory and files follow the store: its tables, indexes and filters.
	allowed := map[string]float64{"go_goroutines": 10, "process_open_fds": 10, "go_memstats_next_gc_bytes": 64 << 20}
	const samples = 120
	series := map[string][]float64{}
	for sample := 1; sample <= samples; sample++ {
		time.Sleep(time.Until(end.Add(-*soakFor / samples * time.Duration(samples-sample))))
		for i, daemon := range daemons {
			page := get(daemon.API + "/metrics")
			for name := range allowed {
				series[fmt.Sprint(i, name)] = append(series[fmt.Sprint(i, name)], metric(page, name))
			}
			if sample%(samples/10) == 0 {
				t.Logf("%3d%% node %d: %6.0f tokens, %3.0f MiB resident, %3.0f goroutines, %2.0f files", 100*sample/samples, i,
					metric(page, "cacaonode_store_tokens"), memoryOf(daemon.PID, "VmRSS"), metric(page, "go_goroutines"), metric(page, "process_open_fds"))
			}
		}
		if sample%(samples/4) == samples/8 {
			workers.Go(func() { // it can take a minute, and sampling must go on
				started := time.Now()
				if _, err := clients[0].Collect(t.Context(), node.CollectOptions{}); err != nil {
					t.Error(err)
				}
				t.Logf("gc took %s", time.Since(started).Round(time.Second))
			})
		}
	}
	workers.Wait()
	kit.Eventually(t, "the far node has every revocation", func() bool {
		return metric(get(daemons[0].API+"/metrics"), "cacaonode_store_revocations") == metric(get(daemons[1].API+"/metrics"), "cacaonode_store_revocations")
	})
	// A leak raises the low samples too, which a clean-up in progress does not.
	lowerQuartile := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/4] }
	for i := range daemons {
		for name, most := range allowed {
			values := series[fmt.Sprint(i, name)]
			before, after := lowerQuartile(values[samples/2:samples*3/4]), lowerQuartile(values[samples*3/4:])
			if t.Logf("node %d: %s went from %.0f to %.0f", i, name, before, after); after-before > most {
				t.Error("that is too much")
			}
		}
		if report := kit.Must(clients[i].Check(t.Context())); !report.OK || report.Repaired > 0 {
			t.Errorf("node %d: %+v", i, report)
		}
	}
	t.Logf("%d rounds", rounds.Load())
}
