package exchange

import (
	"bytes"
	"testing"
	"testing/iotest"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// Nothing in this file opens a socket.

func tcpAt(host string) multiaddr.Multiaddr { return multiaddr.StringCast(host + "/tcp/1") }

func peerAt(id peer.ID, hosts ...string) peer.AddrInfo {
	info := peer.AddrInfo{ID: id}
	for _, host := range hosts {
		info.Addrs = append(info.Addrs, tcpAt(host))
	}
	return info
}

type connectionFrom struct {
	network.Conn
	id   peer.ID
	host string
}

func (c connectionFrom) RemotePeer() peer.ID                  { return c.id }
func (c connectionFrom) RemoteMultiaddr() multiaddr.Multiaddr { return tcpAt(c.host) }

const insideHost, otherInsideHost, outsideHost, loopbackHost = "/ip4/10.0.0.1", "/ip4/10.0.0.2", "/ip4/11.0.0.1", "/ip4/127.0.0.1"

func testBoundary() *boundary {
	return newBoundary("self", []peer.AddrInfo{peerAt("configured", insideHost, "/dns/a.test")}, []peer.AddrInfo{peerAt("bootstrap", insideHost)})
}

func TestOnlyPublicAddressesAreDialledOnAStrangersWord(t *testing.T) {
	for host, want := range map[string]bool{
		outsideHost: true, "/ip6/2a00::1": true, "/ip6/64:ff9b::b00:1": true,
		otherInsideHost: false, loopbackHost: false, "/ip4/169.254.0.1": false, "/ip4/100.64.0.1": false, "/ip4/0.0.0.0": false,
		"/ip6/::1": false, "/ip6/fd00::1": false, "/ip6zone/x/ip6/fe80::1": false, "/ip6/::ffff:10.0.0.2": false,
		"/ip6/64:ff9b::a00:2": false, "/ip6/64:ff9b:1::b00:1": false, "/dns/unresolved.example": false,
	} {
		for _, id := range []peer.ID{"stranger", "configured"} {
			if got := testBoundary().InterceptAddrDial(id, tcpAt(host)); got != want {
				t.Errorf("%s at %s is dialled: %t", string(id), host, got)
			}
		}
	}
}

func TestWhoIsBelievedAboutPrivateAddresses(t *testing.T) {
	for _, c := range []struct {
		sender          peer.ID
		from            string
		about           peer.ID
		at              string
		publicDHT, want bool
	}{
		{"stranger", outsideHost, "stranger", insideHost, false, false},
		{"neighbour", insideHost, "neighbour", insideHost, false, true},
		{"neighbour", insideHost, "neighbour", otherInsideHost, false, false},
		{"neighbour", insideHost, "other", insideHost, false, false},
		{"configured", outsideHost, "other", insideHost, false, true},
		{"configured", outsideHost, "other", insideHost, true, false},
		{"configured", insideHost, "other", loopbackHost, false, false},
		{"configured", insideHost, "other", "/dns/b.test", false, false},
		{"bootstrap", insideHost, "other", otherInsideHost, true, true},
		{"bootstrap", outsideHost, "other", otherInsideHost, false, false},
		{"introduced", insideHost, "other", otherInsideHost, false, true},
		{"introduced", outsideHost, "other", otherInsideHost, false, false},
	} {
		b, sender := testBoundary(), connectionFrom{id: c.sender, host: c.from}
		b.accept(connectionFrom{id: "configured", host: insideHost}, false, peerAt("introduced", insideHost))
		b.accept(sender, false, peerAt(c.sender, c.from))
		b.accept(sender, c.publicDHT, peerAt(c.about, c.at))
		if got := b.InterceptAddrDial(c.about, tcpAt(c.at)); got != c.want {
			t.Errorf("%s from %s places %s at %s: dialled %t", string(c.sender), c.from, string(c.about), c.at, got)
		}
	}
}

func TestWhoHearsOfPrivateAddresses(t *testing.T) {
	for _, c := range []struct {
		receiver peer.ID
		from     string
		about    peer.AddrInfo
		want     int
	}{
		{"stranger", outsideHost, peerAt("self", outsideHost, insideHost, loopbackHost), 1},
		{"configured", outsideHost, peerAt("self", outsideHost, insideHost, loopbackHost), 2},
		{"neighbour", loopbackHost, peerAt("self", outsideHost, insideHost, loopbackHost), 3},
		{"stranger", outsideHost, peerAt("configured", insideHost, "/dns/a.test"), 0},
		{"neighbour", insideHost, peerAt("configured", insideHost, "/dns/a.test"), 2},
		{"configured", insideHost, peerAt("stranger", insideHost), 0},
	} {
		if got := testBoundary().disclose(connectionFrom{id: c.receiver, host: c.from}, c.about); len(got) != c.want {
			t.Errorf("%s from %s hears %v", string(c.receiver), c.from, got)
		}
	}
}

func TestOnlyTheOperatorsNamesLeadToPrivateAddresses(t *testing.T) {
	_, named := newTestPeer()
	_, stranger := newTestPeer()
	b, name := testBoundary(), multiaddr.StringCast("/dnsaddr/a.test")
	b.resolver = swarm.ResolverFromMaDNS{Resolver: kit.Must(madns.NewResolver(madns.WithDefaultResolver(&madns.MockResolver{
		TXT: map[string][]string{"_dnsaddr.a.test": {"dnsaddr=" + insideHost + "/tcp/1/p2p/" + named.String(), "dnsaddr=" + insideHost + "/tcp/1"}},
	})))}
	b.trust([]peer.AddrInfo{{ID: named, Addrs: []multiaddr.Multiaddr{name}}})
	for _, id := range []peer.ID{stranger, named} {
		resolved := kit.Must(b.ResolveDNSAddr(t.Context(), id, name, 4, 10))
		if got := b.InterceptAddrDial(id, tcpAt(insideHost)); len(resolved) == 0 || got != (id == named) {
			t.Errorf("%v is dialled: %t", resolved, got)
		}
	}
}

// bufferedStream reads back what was written to it, from a stranger.
type bufferedStream struct {
	network.Stream
	buffer *bytes.Buffer
}

func (s bufferedStream) Read(p []byte) (int, error)  { return s.buffer.Read(p) }
func (s bufferedStream) Write(p []byte) (int, error) { return s.buffer.Write(p) }
func (bufferedStream) Conn() network.Conn            { return connectionFrom{id: "stranger", host: outsideHost} }
func (bufferedStream) Protocol() protocol.ID         { return fleetProtocol }

func TestDHTMessagesAreFilteredHoweverTheyAreSplit(t *testing.T) {
	_, id := newTestPeer()
	twoMessages := func(hosts ...string) []byte {
		entries := pb.RawPeerInfosToPBPeers([]peer.AddrInfo{peerAt(id, hosts...)})
		message := &pb.Message{Key: make([]byte, 80), CloserPeers: entries, ProviderPeers: entries}
		return bytes.Repeat(kit.Must(appendFrame(nil, message)), 2)
	}
	over := func(content []byte) (*filteredStream, *bytes.Buffer) {
		buffer := bytes.NewBuffer(content)
		return &filteredStream{Stream: bufferedStream{buffer: buffer}, boundary: testBoundary()}, buffer
	}
	whole, want := twoMessages(insideHost, outsideHost), twoMessages(outsideHost)
	for cut := range whole {
		stream, sent := over(nil)
		kit.Must(stream.Write(whole[:cut]))
		if kit.Must(stream.Write(whole[cut:])); !bytes.Equal(sent.Bytes(), want) {
			t.Fatalf("cut at %d, it sent %x", cut, sent)
		}
	}
	stream, _ := over(whole)
	if err := iotest.TestReader(stream, want); err != nil {
		t.Error(err)
	}
	for _, bad := range [][]byte{{1, 0xff}, {0xff, 0xff, 0xff, 0x7f}, whole[:20]} {
		stream, _ := over(bad)
		if _, err := stream.Read(make([]byte, 1)); err == nil {
			t.Errorf("it read %x", bad)
		}
	}
}
