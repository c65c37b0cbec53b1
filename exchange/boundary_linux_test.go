package exchange

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/multiformats/go-multiaddr"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func anyPortOf(ip string) string { return "/ip4/" + ip + "/tcp/0" }

// startStranger serves both DHTs at a public address.
func startStranger(t *testing.T) (*Network, map[protocol.ID]*dht.IpfsDHT) {
	n := startTestHost(t, Options{Listen: []string{anyPortOf(publicIP)}})
	return n, map[protocol.ID]*dht.IpfsDHT{fleetProtocol: n.router.tables[fleetProtocol], dht.ProtocolDHT: servePublicDHT(t, n)}
}

// countDials returns the port of a listener that only counts.
func countDials(t *testing.T, dials *atomic.Int64) int {
	listener := kit.Must(net.Listen("tcp4", ":0"))
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for connection, err := listener.Accept(); err == nil; connection, err = listener.Accept() {
			dials.Add(1)
			_ = connection.Close()
		}
	}()
	return listener.Addr().(*net.TCPAddr).Port
}

func TestAPublicNodeDialsNoPrivateAddressThatAStrangerGave(t *testing.T) {
	if !enterNamespace(t) {
		return
	}
	for _, name := range []protocol.ID{fleetProtocol, dht.ProtocolDHT} {
		for host, want := range map[string]bool{"/ip4/" + publicIP: true, "/ip4/" + privateIP: false, "/ip4/127.0.0.1": false, "/dns4/localhost": false} {
			var dials atomic.Int64
			address := multiaddr.StringCast(fmt.Sprintf("%s/tcp/%d", host, countDials(t, &dials)))
			stranger, tables := startStranger(t)
			_, cids := numberedBlocks("bait", 1)
			_, provider := newTestPeer()
			kit.Must(0, tables[name].ProviderStore().AddProvider(t.Context(), cids[0].Hash(), peer.AddrInfo{ID: provider, Addrs: []multiaddr.Multiaddr{address}}))

			n := startTestHost(t, Options{Public: true, Bootstrap: stranger.Addresses()})
			kit.Must(0, n.dial(t.Context(), addrInfoOf(stranger.Addresses()[0])))
			n.router.ready()
			canFetch(t, n, cids[0])
			_, _ = n.router.tables[name].FindPeer(t.Context(), provider)
			// However else it reaches the address book, as through identify.
			n.host.Peerstore().AddAddr(provider, address, peerstore.PermanentAddrTTL)
			if n.dial(t.Context(), peer.AddrInfo{ID: provider}) == nil || dials.Load() > 0 != want {
				t.Errorf("%s over %s was dialled %d times", address, name, dials.Load())
			}
		}
	}
}

func TestAPublicNodeTellsStrangersNoPrivateAddress(t *testing.T) {
	if !enterNamespace(t) {
		return
	}
	stranger, tables := startStranger(t)
	descriptions := kit.Must(stranger.host.EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted)))
	held, cids := numberedBlocks("held", 1)
	inside := startTestHost(t, Options{Listen: []string{anyPortOf(otherPrivateIP)}})
	n := startTestHost(t, Options{
		Public: true, Bootstrap: stranger.Addresses(), Peers: inside.Addresses(), Holder: held, Listen: []string{anyPortOf("0.0.0.0")},
	})
	kit.Eventually(t, "the stranger is connected", func() bool { return n.speaks(stranger.host.ID(), dht.ProtocolDHT) })
	n.host.SetStreamHandler("/pushed", nil)
	for happened := range descriptions.Out() {
		described := happened.(event.EvtPeerIdentificationCompleted)
		if described.Peer != n.host.ID() {
			continue
		}
		if described.SignedPeerRecord != nil || slices.ContainsFunc(described.ListenAddrs, isPrivate) {
			t.Errorf("identify told of %v", described.ListenAddrs)
		}
		if slices.Contains(described.Protocols, "/pushed") {
			break
		}
	}
	kit.Must(0, descriptions.Close())
	if _, err := n.host.NewStream(t.Context(), stranger.host.ID(), identify.IDPush); err == nil {
		t.Error("libp2p can push its own list of addresses")
	}
	kit.Eventually(t, "the block is announced to the stranger", func() bool {
		providers := kit.Must(tables[dht.ProtocolDHT].ProviderStore().GetProviders(t.Context(), cids[0].Hash()))
		return len(providers) == 1 && len(providers[0].Addrs) > 0
	})
	if told := stranger.host.Peerstore().Addrs(n.host.ID()); slices.ContainsFunc(told, isPrivate) {
		t.Errorf("the stranger knows %v", told)
	}
	kit.Eventually(t, "the configured peer knows a private address", func() bool {
		return slices.ContainsFunc(inside.host.Peerstore().Addrs(n.host.ID()), isPrivate)
	})

	asker := startTestHost(t, Options{})
	outer := slices.IndexFunc(n.Addresses(), func(address string) bool { return strings.Contains(address, publicIP) })
	kit.Must(0, asker.dial(t.Context(), addrInfoOf(n.Addresses()[outer])))
	asker.router.ready()
	_, _ = asker.router.tables[fleetProtocol].FindPeer(t.Context(), inside.host.ID())
	if len(kit.Must(asker.router.tables[fleetProtocol].FindProviders(t.Context(), cids[0]))) == 0 {
		t.Error("the fleet's DHT does not answer")
	}
	for _, id := range []peer.ID{n.host.ID(), inside.host.ID()} {
		if told := asker.host.Peerstore().Addrs(id); slices.ContainsFunc(told, isPrivate) {
			t.Errorf("the fleet's DHT told of %v", told)
		}
	}
}

func TestPublicNodesFindEachOtherOnAPrivateNetwork(t *testing.T) {
	if !enterNamespace(t) {
		return
	}
	_, nobody := newTestPeer()
	start := func(options Options) *Network {
		options.Public, options.Bootstrap = true, []string{"/ip4/" + publicIP + "/tcp/1/p2p/" + nobody.String()}
		return startTestHost(t, options)
	}
	held, cids := numberedBlocks("held", 1)
	hub := start(Options{Listen: []string{anyPortOf(privateIP)}}) // it lists nobody
	holder := start(Options{Listen: []string{anyPortOf(privateIP), anyLoopbackPort}, Peers: hub.Addresses(), Holder: held})
	kit.Eventually(t, "the block is announced", func() bool { return holder.Announced() > 0 })
	if !canFetch(t, start(Options{Peers: hub.Addresses()}), cids[0]) {
		t.Error("the holder was not found through a configured peer")
	}
	if !canFetch(t, start(Options{}), cids[0], hub.Addresses()[0]) {
		t.Error("the holder was not found through a session's peer")
	}
	byName := strings.Replace(holder.Addresses()[1], "/ip4/127.0.0.1", "/dns4/localhost", 1)
	if !canFetch(t, start(Options{}), cids[0], byName) || start(Options{Peers: []string{byName}}).dial(t.Context(), addrInfoOf(byName)) != nil {
		t.Errorf("%s is not dialled", byName)
	}
}

func TestAPublicNodeWithNoPublicAddressWarns(t *testing.T) {
	if !enterNamespace(t) {
		return
	}
	var log warningLog
	stranger, _ := startStranger(t)
	held, _ := numberedBlocks("held", 1)
	n := startTestHost(t, Options{Public: true, Bootstrap: stranger.Addresses(), Holder: held, Listen: []string{anyPortOf(privateIP)}, Logger: log.logger()})
	if kit.Eventually(t, "it warns", func() bool { return log.has("no public address") }); n.Announced() != 0 {
		t.Errorf("%d records were counted", n.Announced())
	}
}
