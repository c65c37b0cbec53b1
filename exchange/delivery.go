package exchange

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
)

// Delivery is what one peer did with the revocations that it was handed.
type Delivery struct {
	Peer string `json:"peer"`
	Took bool   `json:"took"` // all of them are its own now, which it passes on
	// Reason says why not.
	Reason string `json:"reason,omitempty"`
}

var errNotTaken = errors.New("it does not list this node as a peer and has not imported the token, or it could not check the revocation")

// Deliver hands revocation bundles to the session's peers, for a node that will not stay to tell them.
// Those that speak only bitswap are left out.
func (s *Session) Deliver(ctx context.Context, bundles [][]byte) []Delivery {
	n, deliveries := s.network, make([]Delivery, len(s.named))
	var offers sync.WaitGroup
	for i, info := range s.named {
		offers.Go(func() {
			taken, err := 0, s.connectToAsk(ctx, info, true)
			if n.revocations.DialectOf(info.ID) == revocation.BitswapOnly {
				return
			}
			if err == nil {
				taken, err = n.revocations.Offer(ctx, info.ID, bundles)
			}
			if err == nil && taken < len(bundles) {
				err = errNotTaken
			}
			if deliveries[i] = (Delivery{Peer: info.ID.String(), Took: err == nil}); err != nil {
				deliveries[i].Reason = err.Error()
			}
		})
	}
	offers.Wait()
	return slices.DeleteFunc(deliveries, func(d Delivery) bool { return d.Peer == "" })
}

// Offer is [Session.Deliver] without its result.
func (s *Session) Offer(ctx context.Context, bundles [][]byte) { s.Deliver(ctx, bundles) }
