package exchange

import (
	"testing"

	"github.com/libp2p/go-libp2p/p2p/protocol/ping"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestListedPeersGetPastAFullAddress(t *testing.T) {
	if !enterNamespace(t) {
		return
	}
	for name, port := range map[string]string{"TCP": "/tcp/0", "QUIC": "/udp/0/quic-v1"} {
		t.Run(name, func(t *testing.T) {
			const share = 16
			configured, configuredID := newTestPeer()
			allowed, allowedID := newTestPeer()
			server := startTestHost(t, Options{
				Listen: []string{"/ip4/" + privateIP + port}, MaxConnections: 4 * share,
				Peers: []string{"/dns4/localhost/tcp/1/p2p/" + configuredID.String()}, Allow: []string{allowedID.String()},
			})
			connect := func(identity Identity) (*Network, bool) {
				n := startTestHost(t, Options{Identity: identity})
				return n, n.dial(t.Context(), addrInfoOf(server.Addresses()[0])) == nil &&
					(<-ping.Ping(t.Context(), n.host, server.host.ID())).Error == nil
			}
			runInALoop := func(identity Identity) {
				for i := range 40 {
					n, isAdmitted := connect(identity)
					if !isAdmitted {
						t.Fatalf("command %d was turned away", i+1)
					}
					kit.Must(0, n.Close())
					kit.Eventually(t, "the command is gone", func() bool { return !server.isConnected(n.host.ID()) })
				}
			}
			runInALoop(nil)
			for i := range share + 2 {
				if _, isAdmitted := connect(nil); isAdmitted != (i < share) {
					t.Fatalf("stranger %d admitted: %t", i+1, isAdmitted)
				}
			}
			runInALoop(configured)
			runInALoop(allowed)
		})
	}
}
