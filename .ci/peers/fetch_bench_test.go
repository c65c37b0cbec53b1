package peers

import (
	"fmt"
	"testing"
	"time"

	"github.com/ipfs/boxo/bitswap/client"
	"github.com/ipfs/boxo/bitswap/network/bsnet"
	"github.com/ipfs/boxo/blockstore"
	ds "github.com/ipfs/go-datastore"
	dssync "github.com/ipfs/go-datastore/sync"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// Both clients are connected already. cacaonode also verifies and stores the chain; boxo only fetches it.
func benchmarkFetch(b *testing.B, address string, hold func(file string)) {
	settings := config.Default()
	settings.Network.Listen, settings.Network.Peers = []string{"/ip4/127.0.0.1/tcp/0"}, []string{address}
	n := kit.Must(node.Open(b.Context(), b.TempDir(), settings, nil))
	defer func() { kit.Must(0, n.Close()) }()
	kit.Must(0, n.Listen(b.Context()))

	host := kit.Must(libp2p.New(libp2p.NoListenAddrs))
	defer func() { _ = host.Close() }()
	layer := bsnet.NewFromIpfsHost(host)
	boxo := client.New(b.Context(), layer, nil, blockstore.NewBlockstore(dssync.MutexWrap(ds.NewMapDatastore())))
	defer func() { _ = boxo.Close() }()
	layer.Start(boxo)
	defer layer.Stop()
	kit.Must(0, host.Connect(b.Context(), *kit.Must(peer.AddrInfoFromString(address))))

	const rounds = 5
	var ours, theirs time.Duration
	for round := 0; b.Loop(); {
		for range rounds {
			round++
			tip := kit.Line(fmt.Sprint("fetch", round), 64)
			hold(fileOf(b, kit.CAR(tip)))
			started, session := time.Now(), boxo.NewSession(b.Context())
			for _, token := range kit.All(tip) {
				kit.Must(session.GetBlock(b.Context(), token.CID))
			}
			theirs += time.Since(started)
			started = time.Now()
			if verdict := kit.Must(n.VerifyCID(b.Context(), tip.CID, node.Options{})); verdict.Status != node.Valid {
				b.Fatal(verdict.Problems)
			}
			ours += time.Since(started)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ours.Seconds()*1e3/float64(rounds*b.N), "ms")
	b.ReportMetric(theirs.Seconds()*1e3/float64(rounds*b.N), "boxo-ms")
	b.ReportMetric(theirs.Seconds()/ours.Seconds(), "x-as-fast")
}

func BenchmarkFetchDepth64(b *testing.B) {
	b.Run("from cacaonode", func(b *testing.B) {
		repo := b.TempDir()
		benchmarkFetch(b, binary.Daemon(b, repo).Address, func(file string) { run(b, repo, "import", file) })
	})
	b.Run("from Kubo", func(b *testing.B) {
		k := startKubo(b)
		benchmarkFetch(b, k.address, func(file string) { k.run("dag", "import", file) })
	})
}
