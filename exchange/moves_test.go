package exchange

import (
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// route leads to a peer as an address does, over one transport.
type route interface {
	// to sends new connections to a peer's address, and returns the address to dial instead.
	to(address string) string
	// loseConnections drops, without a word, every packet of the connections that exist.
	loseConnections()
}

type tcpRoute struct {
	relay  *kit.Relay
	losses atomic.Int32
}

// losableConn swallows what is written to it once its route has had another loss.
type losableConn struct {
	net.Conn
	isLost func() bool
}

func (c losableConn) Write(data []byte) (int, error) {
	if c.isLost() {
		return len(data), nil
	}
	return c.Conn.Write(data)
}

func (c losableConn) Close() error {
	if c.isLost() {
		return nil
	}
	return c.Conn.Close()
}

func startTCPRoute(t *testing.T) route {
	p := &tcpRoute{relay: kit.StartRelay(t, 0)}
	p.relay.Wrap(func(dialler, target net.Conn) (net.Conn, net.Conn) {
		earlier := p.losses.Load()
		isLost := func() bool { return p.losses.Load() > earlier && t.Context().Err() == nil }
		return &losableConn{dialler, isLost}, &losableConn{target, isLost}
	})
	return p
}

func (p *tcpRoute) to(address string) string { return p.relay.To(address) }
func (p *tcpRoute) loseConnections()         { p.losses.Add(1) }

// udpRoute takes a QUIC handshake for the start of a new connection, since a node dials them all from one port.
type udpRoute struct {
	front  *net.UDPConn
	target atomic.Pointer[net.UDPAddr]
	losses atomic.Int32
}

func startUDPRoute(t *testing.T) route {
	loopback := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}
	p := &udpRoute{front: kit.Must(net.ListenUDP("udp", loopback))}
	t.Cleanup(func() { _ = p.front.Close() })
	go func() {
		type link struct {
			back   *net.UDPConn
			losses int32
		}
		links := map[string]link{}
		packet := make([]byte, 64<<10)
		for {
			size, dialler, err := p.front.ReadFromUDP(packet)
			if err != nil {
				return
			}
			l, isKnown := links[dialler.String()]
			isHandshake := packet[0]&0x80 != 0
			if !isKnown || isHandshake && l.losses < p.losses.Load() {
				l = link{kit.Must(net.DialUDP("udp", loopback, p.target.Load())), p.losses.Load()}
				links[dialler.String()] = l
				defer l.back.Close() //nolint:errcheck // It ends with the test.
				go p.answer(l.back, dialler, l.losses)
			}
			if l.losses == p.losses.Load() {
				_, _ = l.back.Write(packet[:size])
			}
		}
	}()
	return p
}

func (p *udpRoute) answer(back *net.UDPConn, dialler *net.UDPAddr, losses int32) {
	packet := make([]byte, 64<<10)
	for {
		size, err := back.Read(packet)
		if err != nil || losses < p.losses.Load() {
			return
		}
		_, _ = p.front.WriteToUDP(packet[:size], dialler)
	}
}

func (p *udpRoute) to(address string) string {
	port, rest, _ := strings.Cut(strings.TrimPrefix(address, "/ip4/127.0.0.1/udp/"), "/")
	p.target.Store(kit.Must(net.ResolveUDPAddr("udp", "127.0.0.1:"+port)))
	return fmt.Sprintf("/ip4/127.0.0.1/udp/%d/%s", p.front.LocalAddr().(*net.UDPAddr).Port, rest)
}

func (p *udpRoute) loseConnections() { p.losses.Add(1) }

func overEachTransport(t *testing.T, test func(t *testing.T, listen []string, p route)) {
	t.Parallel()
	t.Run("TCP", func(t *testing.T) {
		t.Parallel()
		test(t, []string{anyLoopbackPort}, startTCPRoute(t))
	})
	t.Run("QUIC", func(t *testing.T) {
		t.Parallel()
		test(t, []string{"/ip4/127.0.0.1/udp/0/quic-v1"}, startUDPRoute(t))
	})
}

func awaitConnections(t *testing.T, n, other *Network) (connections []network.Conn) {
	kit.Eventually(t, "the two are connected", func() bool {
		connections = n.host.Network().ConnsToPeer(other.host.ID())
		return len(connections) > 0 && other.isConnected(n.host.ID())
	})
	return connections
}

func newDebugLog() (*warningLog, *slog.Logger) {
	log := &warningLog{}
	return log, slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

// awaitClosedAsDead reads the log, since a keep-alive would also close the connection in the end.
func awaitClosedAsDead(t *testing.T, connection network.Conn, log *warningLog) {
	kit.Eventually(t, "the dead connection is closed", connection.IsClosed)
	if !log.has("closing a dead connection") {
		t.Error("it was left to the keep-alive")
	}
}

func TestAPeerThatDialsFromANewAddressIsServedThere(t *testing.T) {
	overEachTransport(t, func(t *testing.T, listen []string, p route) {
		held, cids := numberedBlocks("held", 1)
		log, logger := newDebugLog()
		n := startTestHost(t, Options{Holder: held, Listen: listen, Logger: logger})
		identity, _ := newTestPeer()
		before := startTestHost(t, Options{Identity: identity, Listen: listen, Peers: []string{p.to(n.Addresses()[0])}})
		dead := awaitConnections(t, n, before)[0]
		p.loseConnections()
		kit.Must(0, before.Close())

		moved := startTestHost(t, Options{Identity: identity, Listen: listen, Peers: n.Addresses()})
		awaitClosedAsDead(t, dead, log)
		kit.Eventually(t, "the peer is served", func() bool { return canFetch(t, moved, cids[0]) })
	})
}

func TestAConfiguredAddressThatLeadsElsewhereIsDialledAgain(t *testing.T) {
	overEachTransport(t, func(t *testing.T, listen []string, p route) {
		held, cids := numberedBlocks("held", 1)
		identity, _ := newTestPeer()
		before := startTestHost(t, Options{Identity: identity, Listen: listen})
		log, logger := newDebugLog()
		n := startTestHost(t, Options{Listen: listen, Logger: logger, Peers: []string{p.to(before.Addresses()[0])}})
		dead := awaitConnections(t, n, before)[0]
		moved := startTestHost(t, Options{Identity: identity, Holder: held, Listen: listen})
		p.to(moved.Addresses()[0])
		p.loseConnections()
		kit.Must(0, before.Close())

		awaitClosedAsDead(t, dead, log)
		awaitConnections(t, n, moved)
		kit.Eventually(t, "the peer serves", func() bool { return canFetch(t, n, cids[0]) })
	})
}

func TestConnectionsAreKeptWhileAllAnswerOrNoneDoes(t *testing.T) {
	t.Parallel()
	n := startTestHost(t, Options{Listen: []string{anyLoopbackPort}})
	relay := kit.StartRelay(t, 0)
	identity, id := newTestPeer()
	address := relay.To(n.Addresses()[0])
	for range 2 {
		startTestHost(t, Options{Identity: identity, Listen: []string{anyLoopbackPort}, Peers: []string{address}})
	}
	kit.Eventually(t, "there are two connections", func() bool { return len(n.host.Network().ConnsToPeer(id)) == 2 })
	connections := n.host.Network().ConnsToPeer(id)

	n.closeDeadConnections(connections, false)
	if slices.ContainsFunc(connections, network.Conn.IsClosed) {
		t.Fatal("a connection that answers was closed")
	}
	relay.Hold()
	time.AfterFunc(answerGrace+time.Second, relay.Mend)
	n.closeDeadConnections(connections, false)
	if slices.ContainsFunc(connections, network.Conn.IsClosed) {
		t.Error("a frozen peer's connection was closed")
	}
}
