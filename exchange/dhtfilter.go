package exchange

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-msgio"
	"github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/proto"
)

// filteredHost puts the boundary between a DHT and its streams. kad-dht's own filters are not told who
// is speaking or listening, and miss the addresses of providers and of closer peers.
type filteredHost struct {
	host.Host
	boundary *boundary
}

func (h filteredHost) NewStream(ctx context.Context, id peer.ID, names ...protocol.ID) (network.Stream, error) {
	stream, err := h.Host.NewStream(ctx, id, names...)
	if err != nil {
		return nil, err
	}
	return &filteredStream{Stream: stream, boundary: h.boundary}, nil
}

func (h filteredHost) SetStreamHandler(name protocol.ID, handle network.StreamHandler) {
	h.Host.SetStreamHandler(name, func(stream network.Stream) { handle(&filteredStream{Stream: stream, boundary: h.boundary}) })
}

// filteredStream rewrites the addresses in each of the DHT's messages.
type filteredStream struct {
	network.Stream
	boundary *boundary
	unread   bytes.Buffer
	unsent   []byte // the start of a message
}

func (s *filteredStream) Read(p []byte) (int, error) {
	if s.unread.Len() == 0 {
		message, err := msgio.NewVarintReaderSize(s.Stream, network.MessageSizeMax).ReadMsg() // it does not read ahead
		if err != nil {
			return 0, err
		}
		frame, err := filterMessage(message, func(about peer.AddrInfo) []multiaddr.Multiaddr {
			return s.boundary.accept(s.Conn(), s.Protocol() == dht.ProtocolDHT, about)
		})
		if err != nil {
			return 0, err
		}
		s.unread = *bytes.NewBuffer(frame)
	}
	return s.unread.Read(p)
}

func (s *filteredStream) Write(p []byte) (int, error) {
	s.unsent = append(s.unsent, p...)
	for {
		size, start := binary.Uvarint(s.unsent)
		if start <= 0 || uint64(len(s.unsent)-start) < size {
			return len(p), nil
		}
		end := start + int(size)
		frame, err := filterMessage(s.unsent[start:end], func(about peer.AddrInfo) []multiaddr.Multiaddr {
			return s.boundary.disclose(s.Conn(), about)
		})
		if s.unsent = slices.Clone(s.unsent[end:]); err == nil {
			_, err = s.Stream.Write(frame)
		}
		if err != nil {
			return 0, err
		}
	}
}

// filterMessage returns the message with the addresses to keep, and its length in front.
func filterMessage(encoded []byte, keep func(peer.AddrInfo) []multiaddr.Multiaddr) ([]byte, error) {
	var message pb.Message
	if err := pb.Unmarshal(encoded, &message); err != nil {
		return nil, err
	}
	for _, entry := range slices.Concat(message.CloserPeers, message.ProviderPeers) {
		entry.Addrs = encodeAddresses(keep(pb.PBPeerToPeerInfo(entry)))
	}
	return appendFrame(nil, &message)
}

func appendFrame(frames []byte, message proto.Message) ([]byte, error) {
	return proto.MarshalOptions{}.MarshalAppend(binary.AppendUvarint(frames, uint64(proto.Size(message))), message)
}

func encodeAddresses(addresses []multiaddr.Multiaddr) [][]byte {
	encoded := make([][]byte, len(addresses))
	for i, address := range addresses {
		encoded[i] = address.Bytes()
	}
	return encoded
}
