package exchange

import (
	"context"
	"net"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// fetchWithin reports whether a block came, and whether the session's time ran out.
func fetchWithin(t *testing.T, n *Network, limit time.Duration, c cid.Cid) (isFound, ranOut bool) {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	session := kit.Must(n.NewSession(ctx, nil))
	defer session.Close()
	return len(kit.Must(session.Blocks(ctx, []cid.Cid{c}))) == 1, ctx.Err() != nil
}

func silentPeers(t *testing.T, n *Network, given ...string) []string {
	session := kit.Must(n.NewSession(t.Context(), given))
	defer session.Close()
	session.answerTimeout = time.Hour // so that only passing over ends the wait
	return session.Confirm(t.Context(), Inquiry{Keys: []chain.SignedKey{{1}}}).Silent
}

func TestAFrozenPeerIsPassedOverAndHeardOnceItThaws(t *testing.T) {
	t.Parallel()
	held, cids := numberedBlocks("held", 2)
	_, unknown := numberedBlocks("unknown", 1)
	frozen, relay := startTestHost(t, Options{Holder: held, Listen: []string{anyLoopbackPort}}), kit.StartRelay(t, 0)
	address, id := relay.To(frozen.Addresses()[0]), frozen.host.ID()
	n := startTestHost(t, Options{Listen: []string{anyLoopbackPort}, Peers: []string{address}})
	if !canFetch(t, n, cids[0]) {
		t.Fatal("the peer does not serve")
	}
	relay.Hold()
	if _, ranOut := fetchWithin(t, n, 20*time.Second, unknown[0]); ranOut || !n.isConnected(id) {
		t.Error("the fetch waited out its time or the connection")
	}
	if silent := silentPeers(t, n, address); !slices.Equal(silent, []string{id.String()}) || !n.isConnected(id) {
		t.Errorf("the silent peers are %v, and it is connected: %v", silent, n.isConnected(id))
	}
	relay.Mend()
	kit.Eventually(t, "it is heard, and back in the DHT", func() bool {
		return !n.liveness.checkSilent(id) && n.router.tables[fleetProtocol].RoutingTable().Find(id) != ""
	})
	if !canFetch(t, n, cids[1]) || len(silentPeers(t, n, address)) > 0 {
		t.Error("it is not asked again")
	}
}

func TestAPeerWhoseDialHangsIsPassedOverAndStillCountsAsSilent(t *testing.T) {
	t.Parallel()
	listener := kit.Must(net.Listen("tcp", "127.0.0.1:0")) // it never accepts
	defer func() { kit.Must(0, listener.Close()) }()
	_, id := newTestPeer()
	_, unknown := numberedBlocks("unknown", 1)
	address := "/ip4/127.0.0.1/tcp/" + strconv.Itoa(listener.Addr().(*net.TCPAddr).Port) + "/p2p/" + id.String()
	n := startTestHost(t, Options{Listen: []string{anyLoopbackPort}})
	if canFetch(t, n, unknown[0], address) || !n.liveness.checkSilent(id) {
		t.Error("a dial that hung left no mark")
	}
	if silent := silentPeers(t, n, address); len(silent) != 1 {
		t.Errorf("the silent peers are %v", silent)
	}
}

// slowDisk takes its time over one read.
type slowDisk struct {
	fixedBlocks
	wait func()
}

func (d slowDisk) Get(ctx context.Context, c cid.Cid) ([]byte, error) {
	d.wait()
	return d.fixedBlocks.Get(ctx, c)
}

func startBesideSlowDisk(t *testing.T, wait func()) (*Network, cid.Cid) {
	held, cids := numberedBlocks("held", 1)
	slow := startTestHost(t, Options{Holder: slowDisk{held, wait}, Listen: []string{anyLoopbackPort}})
	return startTestHost(t, Options{Listen: []string{anyLoopbackPort}, Peers: slow.Addresses()}), cids[0]
}

func TestASlowPeerIsStillHeard(t *testing.T) {
	t.Parallel()
	var hasWaited atomic.Bool
	n, c := startBesideSlowDisk(t, func() {
		if !hasWaited.Swap(true) {
			time.Sleep(silenceLimit + time.Second)
		}
	})
	if isFound, _ := fetchWithin(t, n, time.Minute, c); !isFound {
		t.Error("its block was not waited for")
	}
}

func TestAPeerThatRunsButServesNothingIsWaitedForOnce(t *testing.T) {
	t.Parallel()
	disk, mend := context.WithCancel(t.Context())
	defer mend()
	n, c := startBesideSlowDisk(t, func() { <-disk.Done() })
	const limit = 3 * time.Second
	_, first := fetchWithin(t, n, limit, c)
	if _, second := fetchWithin(t, n, limit, c); !first || second {
		t.Errorf("the first fetch ran out: %v; the second: %v", first, second)
	}
	mend()
	kit.Eventually(t, "it is waited for again", func() bool { return !n.fetcher.hasStalled(n.configured[0].ID, time.Now()) })
	if isFound, _ := fetchWithin(t, n, limit, c); !isFound {
		t.Error("its block was not fetched")
	}
}
