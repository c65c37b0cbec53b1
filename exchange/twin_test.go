package exchange

import (
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// portForward stands in for NAT. It drops connections until it is pointed at a node.
type portForward struct {
	address  multiaddr.Multiaddr
	target   atomic.Pointer[Network]
	accepted atomic.Int64
}

func startPortForward(t *testing.T) *portForward {
	listener := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	f := &portForward{address: kit.Must(manet.FromNetAddr(listener.Addr()))}
	go func() {
		for outer, err := listener.Accept(); err == nil; outer, err = listener.Accept() {
			go f.forward(outer, f.target.Load())
			f.accepted.Add(1)
		}
	}()
	return f
}

func (f *portForward) forward(outer net.Conn, target *Network) {
	defer func() { _ = outer.Close() }()
	if target == nil {
		return
	}
	if inner, err := manet.Dial(listenAddressOf(target)); err == nil {
		go func() {
			_, _ = io.Copy(inner, outer)
			_ = inner.Close()
		}()
		_, _ = io.Copy(outer, inner)
	}
}

func listenAddressOf(n *Network) multiaddr.Multiaddr { return n.host.Network().ListenAddresses()[0] }

func TestAProbeTellsATwinFromTheNodeItself(t *testing.T) {
	swarmKey := []byte("/key/swarm/psk/1.0.0/\n/base16/\n" + strings.Repeat("a", 64))
	for name, options := range map[string]Options{
		"TCP":     {Listen: []string{anyLoopbackPort}},
		"QUIC":    {Listen: []string{"/ip4/127.0.0.1/udp/0/quic-v1"}},
		"private": {Listen: []string{anyLoopbackPort}, SwarmKey: swarmKey},
		"public":  {Listen: []string{anyLoopbackPort}, Public: true, Bootstrap: startPlainHost(t).Addresses()},
	} {
		t.Run(name, func(t *testing.T) {
			other := startTestHost(t, options)
			options.Identity = kit.Must(NewIdentity())
			n, twin := startTestHost(t, options), startTestHost(t, options)
			for target, want := range map[*Network]bool{n: false, twin: true, other: false} {
				if isTwin, err := n.probe(listenAddressOf(target)); isTwin != want || (err != nil) != (target == other) {
					t.Errorf("twin: %t, want %t; error: %v", isTwin, want, err)
				}
				byName := multiaddr.StringCast(strings.Replace(listenAddressOf(target).String(), "/ip4/127.0.0.1", "/dns4/localhost", 1))
				if resolved := n.resolveOwn(byName); len(resolved) == 0 || slices.ContainsFunc(resolved, n.leadsToTwin) != want {
					t.Errorf("through %v, want twin: %t", resolved, want)
				}
			}
		})
	}
}

func TestOnlyATwinIsWarnedOfEvenIfItStartsLater(t *testing.T) {
	var log warningLog
	identity, id := newTestPeer()
	toSelf, toTwin := startPortForward(t), startPortForward(t)
	options := Options{Identity: identity, Listen: []string{anyLoopbackPort}}
	first := options
	first.Logger, first.Peers = log.logger(), []string{fmt.Sprint(toSelf.address, "/p2p/", id), fmt.Sprint(toTwin.address, "/p2p/", id)}
	toSelf.target.Store(startTestHost(t, first))
	before := toSelf.accepted.Load()
	kit.Eventually(t, "both entries are probed", func() bool { return toSelf.accepted.Load() > before+2 && toTwin.accepted.Load() > 0 })
	if log.has("WARN") {
		t.Fatal("it warned with no twin")
	}
	toTwin.target.Store(startTestHost(t, options))
	kit.Eventually(t, "it warns", func() bool { return log.has(toTwin.address.String()+" ") && log.has("delete identity.key") })
	if log.has(toSelf.address.String() + " ") {
		t.Error("it warned of itself")
	}
}
