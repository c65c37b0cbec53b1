package exchange

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ipfs/go-cid"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	sweepWorkers    = 4
	keysPerLookup   = 1024 // bounds what one wrong answer misplaces, and what one stream carries
	failuresInARow  = 8    // after which the DHT is taken to be out of reach
	announceTimeout = time.Minute
)

var errNoPublicAddress = errors.New("the node knows no public address of its own; behind NAT, forward its port and listen on QUIC too")

// recordKey is a block's multihash, with the start of its place in the DHT's keyspace.
type recordKey struct {
	position uint64
	hash     string
}

func keyOf(c cid.Cid) recordKey {
	hash := string(c.Hash())
	return recordKey{positionOf(hash), hash}
}

func positionOf(key string) uint64 {
	sum := sha256.Sum256([]byte(key))
	return binary.BigEndian.Uint64(sum[:])
}

func byPosition(x, y recordKey) int { return cmp.Compare(x.position, y.position) }

// sweep announces keys in the keyspace's order, so that one lookup serves all that belong with the same
// peers. kad-dht's sweeping provider does so too, but holds every key a second time, drops keys while
// offline, and does not tell when a pass has ended.
func (a *tableAnnouncer) sweep(keys []recordKey, done *atomic.Int64) error {
	slices.SortFunc(keys, byPosition)
	var workers sync.WaitGroup
	errs := make([]error, sweepWorkers)
	for i := range sweepWorkers {
		part := keys[len(keys)*i/sweepWorkers : len(keys)*(i+1)/sweepWorkers]
		workers.Go(func() { errs[i] = a.sweepRange(part, done) })
	}
	workers.Wait()
	return cmp.Or(errs...)
}

func (a *tableAnnouncer) sweepRange(keys []recordKey, done *atomic.Int64) (failure error) {
	for failures := 0; len(keys) > 0 && failures < failuresInARow && a.awaitPeers(); {
		tried, err := a.announceRegion(keys)
		if keys = keys[tried:]; err != nil {
			a.network.options.Logger.Debug("could not announce some blocks", "dht", a.protocol(), "blocks", tried, "error", err)
			failure, failures = err, failures+1
			continue
		}
		failures = 0
		done.Add(int64(tried))
		a.announced.Add(int64(tried))
	}
	return failure
}

// announceRegion looks up the first key, and announces it with those that the lookup also covers.
func (a *tableAnnouncer) announceRegion(keys []recordKey) (tried int, err error) {
	ctx, cancel := context.WithTimeout(a.network.ctx, announceTimeout)
	defer cancel()
	closest, err := a.table.GetClosestPeers(ctx, keys[0].hash)
	if err != nil || len(closest) == 0 {
		return 1, cmp.Or(err, errors.New("no peer answered"))
	}
	region := regionOf(keys, closest)
	var sends sync.WaitGroup
	errs := make([]error, len(closest))
	for i, id := range closest {
		sends.Go(func() { errs[i] = a.sendRecords(id, region) })
	}
	if sends.Wait(); slices.Contains(errs, nil) {
		return len(region), nil
	}
	return len(region), errs[0]
}

// regionOf returns the sorted keys that share a longer prefix with the first than its farthest peer does.
// The lookup found every peer under that prefix, and those are the closest to any key under it.
func regionOf(keys []recordKey, closest []peer.ID) []recordKey {
	shared := func(position uint64) int { return bits.LeadingZeros64(position ^ keys[0].position) }
	farthest := 64
	for _, id := range closest {
		farthest = min(farthest, shared(positionOf(string(id))))
	}
	end := 1
	for end < min(len(keys), keysPerLookup) && shared(keys[end].position) > farthest {
		end++
	}
	return keys[:end]
}

// sendRecords waits for the peer to close the stream, which is the only sign that it took them.
func (a *tableAnnouncer) sendRecords(id peer.ID, keys []recordKey) error {
	n := a.network
	ctx, cancel := context.WithTimeout(n.ctx, announceTimeout)
	defer cancel()
	stream, err := n.host.NewStream(ctx, id, a.protocol())
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = stream.Reset() })
	self := n.addressesFor(stream.Conn())
	if len(self.Addrs) == 0 {
		return errNoPublicAddress
	}
	record := pb.NewMessage(pb.Message_ADD_PROVIDER, nil, 0)
	record.ProviderPeers = pb.RawPeerInfosToPBPeers([]peer.AddrInfo{self})
	var frames []byte
	for _, key := range keys {
		record.Key = []byte(key.hash)
		if frames, err = appendFrame(frames, record); err != nil {
			return err
		}
	}
	if _, err := stream.Write(frames); err != nil {
		return err
	}
	if err := stream.CloseWrite(); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, io.LimitReader(stream, network.MessageSizeMax)) // some servers echo each record
	return err
}
