package exchange

import (
	"sync"
	"sync/atomic"
	"testing"

	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-msgio"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestSearchesDoNotWaitForEachOthersAnswers(t *testing.T) {
	server := startTestHost(t, Options{Listen: []string{anyLoopbackPort}})
	var unanswered atomic.Int32
	release := make(chan struct{})
	server.host.SetStreamHandler(fleetProtocol, func(stream network.Stream) {
		defer func() { _ = stream.Close() }()
		var request pb.Message
		if encoded, err := msgio.NewVarintReader(stream).ReadMsg(); err != nil || pb.Unmarshal(encoded, &request) != nil {
			return
		}
		if request.Type == pb.Message_GET_PROVIDERS {
			unanswered.Add(1)
			<-release
		}
		_, _ = stream.Write(kit.Must(appendFrame(nil, &request))) // it names no provider
	})
	n := startTestHost(t, Options{})
	kit.Must(0, n.dial(t.Context(), addrInfoOf(server.Addresses()[0])))
	_, unknown := numberedBlocks("unknown", 200)
	var searches sync.WaitGroup
	defer searches.Wait()
	defer close(release)
	for _, c := range unknown {
		searches.Go(func() {
			if canFetch(t, n, c) {
				t.Errorf("%s was found", c)
			}
		})
	}
	kit.Eventually(t, "the peer has many questions at once", func() bool { return unanswered.Load() >= mostDHTStreams })
}
