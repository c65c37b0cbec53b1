package exchange

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	pb "github.com/libp2p/go-libp2p/p2p/protocol/identify/pb"
	"github.com/multiformats/go-multistream"

	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
)

const pushesAtOnce = 32

// startIdentify takes over a public node's side of the identify protocol, since libp2p tells every peer
// the same addresses. libp2p still asks the peers about themselves.
func (n *Network) startIdentify() error {
	n.host.SetStreamHandler(identify.ID, n.describeSelf)
	events, err := n.host.EventBus().Subscribe([]any{
		new(event.EvtPeerIdentificationCompleted), new(event.EvtLocalAddressesUpdated), new(event.EvtLocalProtocolsUpdated),
	})
	if err != nil {
		return err
	}
	changed := make(chan struct{}, 1)
	n.goTask(func() {
		defer events.Close() //nolint:errcheck // It only unsubscribes.
		for {
			select {
			case happened := <-events.Out():
				if identified, ok := happened.(event.EvtPeerIdentificationCompleted); ok {
					n.boundary.accept(identified.Conn, false, peer.AddrInfo{ID: identified.Peer, Addrs: identified.ListenAddrs})
				} else {
					signal(changed)
				}
			case <-n.ctx.Done():
				return
			}
		}
	})
	n.goTask(func() {
		for {
			select {
			case <-changed:
				n.pushDescription()
			case <-n.ctx.Done():
				return
			}
		}
	})
	return nil
}

// addressesFor returns the node's own addresses as one peer may know them.
func (n *Network) addressesFor(receiver remoteEnd) peer.AddrInfo {
	self := peer.AddrInfo{ID: n.host.ID(), Addrs: n.host.Addrs()}
	self.Addrs = n.boundary.disclose(receiver, self)
	return self
}

func (n *Network) describeSelf(stream network.Stream) {
	key, _ := crypto.MarshalPublicKey(n.host.Peerstore().PubKey(n.host.ID())) // the handshake has proved it anyway
	frame, err := appendFrame(nil, &pb.Identify{
		AgentVersion: new(revocation.Agent), PublicKey: key, Protocols: protocol.ConvertToStrings(n.host.Mux().Protocols()),
		ListenAddrs: encodeAddresses(n.addressesFor(stream.Conn()).Addrs), ObservedAddr: stream.Conn().RemoteMultiaddr().Bytes(),
	})
	if err == nil {
		_ = stream.SetDeadline(time.Now().Add(identify.DefaultTimeout)) // fails only if the write will
		_, err = stream.Write(frame)
	}
	if err != nil {
		_ = stream.Reset()
		return
	}
	_ = stream.Close()
}

// pushDescription leaves its streams' protocol unset, or the limit that blocks libp2p's pushes would block these too.
func (n *Network) pushDescription() {
	var pushes sync.WaitGroup
	defer pushes.Wait()
	slots := make(chan struct{}, pushesAtOnce)
	for _, connection := range n.host.Network().Conns() {
		slots <- struct{}{}
		pushes.Go(func() {
			defer func() { <-slots }()
			ctx, cancel := context.WithTimeout(n.ctx, identify.DefaultTimeout)
			defer cancel()
			stream, err := connection.NewStream(ctx)
			if err != nil {
				return
			}
			defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
			if multistream.SelectProtoOrFail(protocol.ID(identify.IDPush), stream) != nil {
				_ = stream.Reset()
				return
			}
			n.describeSelf(stream)
		})
	}
}
