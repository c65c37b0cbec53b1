package exchange

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// startPlainHost listens, but neither gossips nor serves the fleet's DHT.
func startPlainHost(t *testing.T) *Network {
	n := startTestHost(t, Options{})
	kit.Must(0, n.host.Network().Listen(multiaddr.StringCast(anyLoopbackPort)))
	return n
}

func byDistanceFrom(key recordKey) func(x, y uint64) int {
	return func(x, y uint64) int { return cmp.Compare(x^key.position, y^key.position) }
}

func TestOneLookupServesARegionOfALargeDHT(t *testing.T) {
	const servers, blocks = 5000, 50_000
	var positions []uint64
	ids := map[uint64]peer.ID{}
	for i := range servers {
		position := positionOf(strconv.Itoa(i))
		positions, ids[position] = append(positions, position), peer.ID(strconv.Itoa(i))
	}
	lookUp := func(key recordKey) (closest []peer.ID) {
		slices.SortFunc(positions, byDistanceFrom(key))
		for _, position := range positions[:20] {
			closest = append(closest, ids[position])
		}
		return closest
	}
	var keys []recordKey
	_, cids := numberedBlocks("block", blocks)
	for _, c := range cids {
		keys = append(keys, keyOf(c))
	}
	slices.SortFunc(keys, byPosition)
	lookups, hits := 0, 0
	for ; len(keys) > 0; lookups++ {
		told := lookUp(keys[0])
		region := regionOf(keys, told)
		asked := lookUp(region[len(region)-1])
		if !slices.Contains(told, asked[0]) {
			t.Errorf("region %d misses a key's closest peer", lookups)
		}
		hits += len(slices.DeleteFunc(asked, func(id peer.ID) bool { return !slices.Contains(told, id) }))
		keys = keys[len(region):]
	}
	if t.Logf("%d lookups; %d of a key's 20 closest peers hold its record", lookups, hits/lookups); lookups > servers/10 || hits/lookups < 15 {
		t.Error("too many lookups, or too few of the right peers")
	}
}

func TestAStoreIsAnnouncedWithFewLookups(t *testing.T) {
	const servers, blocks = 30, 2000
	var lookups atomic.Int64
	identity, id := newTestPeer()
	countLookups := dht.OnRequestHook(func(_ context.Context, stream network.Stream, request *pb.Message) {
		if request.Type == pb.Message_FIND_NODE && stream.Conn().RemotePeer() == id {
			lookups.Add(1)
		}
	})
	var tables []*dht.IpfsDHT
	var bootstrap []string
	for range servers {
		server := startPlainHost(t)
		tables = append(tables, servePublicDHT(t, server, countLookups, dht.DisableAutoRefresh()))
		for _, address := range bootstrap {
			kit.Must(0, server.dial(t.Context(), addrInfoOf(address)))
		}
		bootstrap = append(bootstrap, server.Addresses()...)
	}
	kit.Eventually(t, "the servers know each other", func() bool {
		return !slices.ContainsFunc(tables, func(table *dht.IpfsDHT) bool { return table.RoutingTable().Size() < 20 })
	})
	held, cids := numberedBlocks("block", blocks)
	n := startTestHost(t, Options{Identity: identity, Public: true, Bootstrap: bootstrap[:1], Holder: held, Listen: []string{anyLoopbackPort}})
	kit.Eventually(t, "every block is announced", func() bool { return n.Announced() == blocks })
	if lookups.Load() > blocks {
		t.Errorf("%d requests for %d blocks", lookups.Load(), blocks)
	}
	for _, c := range cids {
		nearest := slices.MinFunc(tables, func(x, y *dht.IpfsDHT) int {
			return byDistanceFrom(keyOf(c))(positionOf(string(x.PeerID())), positionOf(string(y.PeerID())))
		})
		if !hasRecord(t, nearest, c) {
			t.Fatalf("the closest server has no record of %s", c)
		}
	}
}

func hasRecord(t *testing.T, table *dht.IpfsDHT, c cid.Cid) bool {
	return len(kit.Must(table.ProviderStore().GetProviders(t.Context(), c.Hash()))) > 0
}

func TestEachBlockIsInOnePartOfAPass(t *testing.T) {
	const blocks = 500
	held, _ := numberedBlocks("block", blocks)
	server := startTestHost(t, Options{Listen: []string{anyLoopbackPort}})
	n := startTestHost(t, Options{Listen: []string{anyLoopbackPort}, Peers: server.Addresses(), Holder: held})
	kit.Eventually(t, "the first pass ends", func() bool { return n.Announced() == blocks })
	if err := n.announcer.tables[0].sweepInParts(7, new(atomic.Int64)); err != nil || n.Announced() != 2*blocks {
		t.Errorf("%d records after two passes: %v", n.Announced(), err)
	}
}

func TestAPassThatCannotFinishInTimeWarns(t *testing.T) {
	var log warningLog
	held, _ := numberedBlocks("block", 10)
	noServer := startPlainHost(t)
	startTestHost(t, Options{
		Public: true, Bootstrap: noServer.Addresses(), Holder: held, Listen: []string{anyLoopbackPort},
		Reannounce: 50 * time.Millisecond, Logger: log.logger(),
	})
	kit.Eventually(t, "it warns", func() bool { return log.has("cannot finish in time") && log.has("records_will_lapse=true") })
}

func TestRecordsThatAreRefusedAreNotCounted(t *testing.T) {
	var log warningLog
	held, _ := numberedBlocks("block", 10)
	server := startPlainHost(t)
	servePublicDHT(t, server, dht.OnRequestHook(func(_ context.Context, stream network.Stream, request *pb.Message) {
		if request.Type == pb.Message_ADD_PROVIDER {
			_ = stream.Reset()
		}
	}))
	n := startTestHost(t, Options{Public: true, Bootstrap: server.Addresses(), Holder: held, Listen: []string{anyLoopbackPort}, Logger: log.logger()})
	if kit.Eventually(t, "it warns", func() bool { return log.has("could not announce the whole store") }); n.Announced() != 0 {
		t.Errorf("%d were counted", n.Announced())
	}
}
