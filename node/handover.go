package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/exchange"
)

// Handover says what became of a revocation that was handed to peers, as a node does that will not stay
// to tell them. It covers all the revocations that were stored in the same write.
type Handover struct {
	Peers []exchange.Delivery `json:"peers"`
}

// handOver returns nil if there is nobody to tell, or the node will stay to do it.
func (c *call) handOver(ctx context.Context, revocations []cid.Cid) *Handover {
	peers := slices.Concat(c.peerIDs, exchange.PeerIDs(c.options.Peers))
	if len(revocations) == 0 || len(peers) == 0 || c.serving.Load() && (len(c.options.Peers) == 0 || c.options.Offline) {
		return nil
	}
	deliveries, err := c.deliver(ctx, revocations)
	for i := 0; i < len(peers) && err != nil; i++ {
		deliveries = append(deliveries, exchange.Delivery{Peer: peers[i], Reason: err.Error()})
	}
	return &Handover{append([]exchange.Delivery{}, deliveries...)}
}

func (c *call) deliver(ctx context.Context, revocations []cid.Cid) ([]exchange.Delivery, error) {
	if c.options.Offline {
		return nil, errors.New("it was not asked, because of --offline")
	}
	bundles := make([][]byte, len(revocations))
	for i, revocation := range revocations {
		var err error
		if bundles[i], err = (ledger{c.Node}).Bundle(ctx, revocation); err != nil {
			return nil, err
		}
	}
	const eachMore = 20 * time.Millisecond // the peer writes them one by one
	ctx, cancel := context.WithTimeout(ctx, c.timeout()+time.Duration(len(bundles))*eachMore)
	defer cancel()
	session, err := c.newSession(ctx)
	if err != nil {
		return nil, err
	}
	defer session.Close()
	return session.Deliver(ctx, bundles), nil
}
