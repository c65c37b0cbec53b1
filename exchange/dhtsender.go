package exchange

import (
	"context"
	"errors"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-msgio"
)

const (
	mostDHTStreams = 32 // to one peer: half of what libp2p lets in on the smallest machine
	dhtTimeout     = 10 * time.Second
)

// dhtSender gives each of a DHT's messages a stream of its own. kad-dht's sender has one for each peer and
// awaits each answer before the next question, so every search would wait a round trip for each one before it.
type dhtSender struct {
	host      host.Host
	protocols []protocol.ID
	liveness  *liveness
	slots     *lru.Cache[peer.ID, chan struct{}]
}

func (n *Network) newDHTSender(h host.Host, protocols []protocol.ID) pb.MessageSenderWithDisconnect {
	slots, _ := lru.New[peer.ID, chan struct{}](mostTrackedPeers) // fails only on a size below one
	return dhtSender{h, protocols, n.liveness, slots}
}

func (d dhtSender) SendRequest(ctx context.Context, id peer.ID, request *pb.Message) (*pb.Message, error) {
	var answer pb.Message
	err := d.send(ctx, id, request, func(stream network.Stream) error {
		sent := time.Now()
		encoded, err := msgio.NewVarintReaderSize(stream, network.MessageSizeMax).ReadMsg()
		if err != nil {
			return err
		}
		d.host.Peerstore().RecordLatency(id, time.Since(sent)) // the routing table goes by it
		return pb.Unmarshal(encoded, &answer)
	})
	if err != nil {
		return nil, err
	}
	return &answer, nil
}

func (d dhtSender) SendMessage(ctx context.Context, id peer.ID, message *pb.Message) error {
	return d.send(ctx, id, message, func(network.Stream) error { return nil })
}

func (dhtSender) OnDisconnect(context.Context, peer.ID) {}

func (d dhtSender) send(ctx context.Context, id peer.ID, message *pb.Message, receive func(network.Stream) error) error {
	frame, err := appendFrame(nil, message)
	if err != nil {
		return err
	}
	ctx, stop := d.liveness.untilSilent(ctx, id)
	defer stop()
	slots := getOrCreate(d.slots, id, func() chan struct{} { return make(chan struct{}, mostDHTStreams) })
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, dhtTimeout)
	defer cancel()
	stream, err := d.host.NewStream(ctx, id, d.protocols...)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
	if _, err = stream.Write(frame); err == nil {
		err = receive(stream)
	}
	if err != nil {
		return errors.Join(err, stream.Reset())
	}
	_ = stream.Close() // the peer may have closed first
	return nil
}

// livenessHost keeps a DHT from waiting on a dial to a silent peer.
type livenessHost struct {
	host.Host
	liveness *liveness
}

func (h livenessHost) Connect(ctx context.Context, info peer.AddrInfo) error {
	ctx, stop := h.liveness.untilSilent(ctx, info.ID)
	defer stop()
	return h.liveness.connect(ctx, info)
}
