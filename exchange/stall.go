package exchange

import (
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"
)

// A peer may run and yet answer no want, as when its disk hangs. Only waiting tells that from being slow.

// shortestStall keeps a hasty caller from having a peer skipped.
const shortestStall = time.Second

// probeBlock has a digest of zeros, so every working peer says that it lacks it.
var probeBlock = cid.NewCidV1(cid.Raw, append(multihash.Multihash{multihash.SHA2_256, 32}, make([]byte, 32)...))

// noteStalls marks the peers that sent nothing in all the time that a request had.
func (f *fetcher) noteStalls(r *request) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for id, unanswered := range r.unanswered {
		box, waited := f.outboxes[id], time.Since(r.askedAt[id])
		if len(unanswered) > 0 && box != nil && box.heardAt.Before(r.askedAt[id]) && waited >= shortestStall {
			box.stalledFor = max(box.stalledFor, waited)
			f.want(id, probeBlock) // never cancelled, so that however late it answers, it is heard
		}
	}
}

// hasStalled is false for a caller with much more time than the peer's longest stall.
func (f *fetcher) hasStalled(id peer.ID, deadline time.Time) bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	box := f.outboxes[id]
	return box != nil && box.stalledFor > 0 && !deadline.IsZero() && time.Until(deadline) < box.stalledFor*3/2
}
