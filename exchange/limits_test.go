package exchange

import (
	"fmt"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

const (
	crowdedAddress = "/ip4/192.0.2.1/tcp/1"
	quietAddress   = "/ip4/192.0.2.2/tcp/1"
	defaultShare   = 64
)

// limitsTrial drives a node's resource manager without traffic, on a clock that moves only in Sleep.
type limitsTrial struct {
	network.ResourceManager
	configured, allowed peer.ID
	strangers           int
}

func tryLimits(t *testing.T, mostConnections int, try func(t *testing.T, l *limitsTrial)) {
	synctest.Test(t, func(t *testing.T) {
		_, configured := newTestPeer()
		_, allowed := newTestPeer()
		n := &Network{stop: func() {}, options: Options{
			MaxConnections: mostConnections, Peers: []string{"/dns/a.test/tcp/1/p2p/" + configured.String()}, Allow: []string{allowed.String()},
		}}
		defer func() { _ = n.Close() }()
		kit.Must(0, n.parsePeers())
		_, resources, err := n.startManagers()
		try(t, &limitsTrial{ResourceManager: kit.Must(resources, err), configured: configured, allowed: allowed})
	})
}

// connect returns nil if the peer is turned away. With no ID it is a new stranger.
func (l *limitsTrial) connect(address string, id peer.ID) network.ConnManagementScope {
	if id == "" {
		l.strangers++
		id = peer.ID(fmt.Sprint(l.strangers))
	}
	scope, err := l.OpenConnection(network.DirInbound, false, multiaddr.StringCast(address))
	if err != nil {
		return nil
	}
	if scope.SetPeer(id) != nil {
		scope.Done()
		return nil
	}
	return scope
}

// hold counts the strangers that get to stay connected.
func (l *limitsTrial) hold(address string, tries int) (admitted int) {
	for range tries {
		if l.connect(address, "") != nil {
			admitted++
		}
	}
	return admitted
}

// visit counts the connections that are admitted, one after another.
func (l *limitsTrial) visit(address string, id peer.ID, tries int) (admitted int) {
	for range tries {
		if scope := l.connect(address, id); scope != nil {
			scope.Done()
			scope.Done()
			admitted++
		}
	}
	return admitted
}

func TestOneAddressGetsOnlyItsShareOfConnections(t *testing.T) {
	for most, share := range map[int]int{0: defaultShare, 1: 1, 8: 4, 40: 16, 800: 200} {
		for _, address := range []string{crowdedAddress, "/ip4/192.0.2.1/udp/1/quic-v1", "/ip6/2001:db8::1/tcp/1"} {
			tryLimits(t, most, func(t *testing.T, l *limitsTrial) {
				if got := l.hold(address, 300); got != share {
					t.Errorf("%s has %d of %d connections, want %d", address, got, most, share)
				}
				if l.visit(address, l.configured, 1)+l.visit(address, l.allowed, 1)+l.visit(quietAddress, "", 1) != 3 {
					t.Errorf("strangers at %s keep others out", address)
				}
			})
		}
	}
}

func TestNeighbouringAddressesCountTogether(t *testing.T) {
	tryLimits(t, 0, func(t *testing.T, l *limitsTrial) {
		for _, step := range []struct {
			address string
			want    int
		}{
			{"/ip6/2001:db8:0:100::1", defaultShare}, {"/ip6/2001:db8:0:1ff::2", 0}, {"/ip6/2001:db8:0:200::1", defaultShare / 2},
			{"/ip4/192.0.2.1", defaultShare}, {"/ip6/::ffff:192.0.2.1", 0}, {"/ip4/127.0.0.1", 100},
		} {
			if got := l.hold(step.address+"/tcp/1", 100); got != step.want {
				t.Errorf("%s has %d connections, want %d", step.address, got, step.want)
			}
		}
	})
}

func TestOnlyStrangersAreHeldToARate(t *testing.T) {
	tryLimits(t, 0, func(t *testing.T, l *limitsTrial) {
		if got := l.visit(crowdedAddress, "", 500); got != connectionsInBurst {
			t.Errorf("a burst of %d, want %d", got, connectionsInBurst)
		}
		if got := l.visit(crowdedAddress, l.allowed, 2000) + l.visit(crowdedAddress, l.configured, 2000); got != 4000 {
			t.Errorf("%d of listed peers' 4000 connections were admitted", got)
		}
		time.Sleep(time.Second)
		if got := l.visit(crowdedAddress, "", 500); got != connectionsPerSecond {
			t.Errorf("%d a second, want %d", got, connectionsPerSecond)
		}
	})
}

func TestAFloodIsStoppedBeforeTheHandshakeExceptWhereAListedPeerIs(t *testing.T) {
	tryLimits(t, 0, func(t *testing.T, l *limitsTrial) {
		l.visit(quietAddress, l.allowed, 1)
		l.visit(quietAddress, "", 2*handshakesInBurst)
		l.visit(crowdedAddress, "", 2*handshakesInBurst)
		if _, err := l.OpenConnection(network.DirInbound, false, multiaddr.StringCast(crowdedAddress)); err == nil {
			t.Error("a flood still gets handshakes")
		}
		if l.visit(quietAddress, l.allowed, 1) != 1 {
			t.Error("a flood from its address keeps an allowed peer out")
		}
	})
}

func TestStalledHandshakesLeaveRoomForOthers(t *testing.T) {
	tryLimits(t, 0, func(t *testing.T, l *limitsTrial) {
		var stalled []network.ConnManagementScope
		for range 1000 {
			if scope, err := l.OpenConnection(network.DirInbound, false, multiaddr.StringCast(crowdedAddress)); err == nil {
				stalled = append(stalled, scope)
			}
		}
		if others := l.visit(quietAddress, "", 1); len(stalled) != defaultShare || others != 1 {
			t.Fatalf("%d handshakes stall, and %d others get in", len(stalled), others)
		}
		if stalled[0].Done(); stalled[0].SetPeer("late") == nil || l.hold(crowdedAddress, 100) != defaultShare {
			t.Error("a handshake that ended kept its place")
		}
	})
}

func TestForgedPacketsGetHalfOfAnAddressesHandshakes(t *testing.T) {
	tryLimits(t, 0, func(t *testing.T, l *limitsTrial) {
		unverified := 0
		for range 100 {
			if !l.VerifySourceAddress(&net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1}) {
				unverified++
			}
		}
		if unverified != defaultShare/2 {
			t.Errorf("%d handshakes start unverified", unverified)
		}
	})
}
