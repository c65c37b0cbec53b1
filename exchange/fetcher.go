package exchange

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/ipfs/boxo/bitswap/message"
	pb "github.com/ipfs/boxo/bitswap/message/pb"
	bitswap "github.com/ipfs/boxo/bitswap/network"
	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-msgio"
	"golang.org/x/time/rate"

	"github.com/cacaonode/cacaonode/chain"
)

// fetcher is a bitswap client for small blocks that are revealed one at a time. boxo's own waits 20 ms
// between messages, which a deep chain pays at every link; this one sends each want-block at once.
type fetcher struct {
	network         *Network
	layer           bitswap.BitSwapNetwork
	oversizeWarning rate.Sometimes

	mutex    sync.Mutex // also guards every request and outbox
	requests map[cid.Cid]map[*request]struct{}
	outboxes map[peer.ID]*outbox
}

// request is one call's wants.
type request struct {
	missing    map[cid.Cid]struct{}
	unanswered map[peer.ID]map[cid.Cid]struct{} // by peer asked: what it has not answered
	askedAt    map[peer.ID]time.Time
	excluded   map[peer.ID]exclusion // peers whose blocks it does not take
	found      []receivedBlock
	bytesLeft  int // once none are left, its other wants are withdrawn
	changed    chan struct{}
}

type receivedBlock struct {
	chain.Block
	from peer.ID
}

// outbox queues messages for one peer, so that a peer that stalls holds up nobody else.
type outbox struct {
	queued  map[cid.Cid]bool     // true to want, false to cancel
	wanted  map[cid.Cid]struct{} // what the peer has on its list for us
	changed chan struct{}
	close   context.CancelFunc

	heardAt    time.Time
	stalledFor time.Duration // the longest unanswered wait since heardAt
}

func newFetcher(n *Network, layer bitswap.BitSwapNetwork) *fetcher {
	return &fetcher{
		network: n, layer: layer, oversizeWarning: rate.Sometimes{Interval: time.Minute},
		requests: map[cid.Cid]map[*request]struct{}{}, outboxes: map[peer.ID]*outbox{},
	}
}

func (f *fetcher) withLock(change func()) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	change()
}

func (f *fetcher) open(want []cid.Cid, excluded map[peer.ID]exclusion, bytesLeft int) *request {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	r := &request{
		missing: map[cid.Cid]struct{}{}, unanswered: map[peer.ID]map[cid.Cid]struct{}{}, askedAt: map[peer.ID]time.Time{},
		excluded: excluded, bytesLeft: bytesLeft, changed: make(chan struct{}, 1),
	}
	for _, c := range want {
		f.register(r, c)
	}
	return r
}

func (f *fetcher) register(r *request, c cid.Cid) {
	if f.requests[c] == nil {
		f.requests[c] = map[*request]struct{}{}
	}
	r.missing[c], f.requests[c][r] = struct{}{}, struct{}{}
}

// extend adds wants to a request that has bytes left, and sends them to one peer.
func (f *fetcher) extend(r *request, id peer.ID, want []cid.Cid) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for i := 0; i < len(want) && r.bytesLeft > 0; i++ {
		f.register(r, want[i])
		f.want(id, want[i])
	}
}

// takeFound moves to a request those of its blocks that another has found already.
func (f *fetcher) takeFound(r, other *request) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	other.found = slices.DeleteFunc(other.found, func(a receivedBlock) bool {
		_, isWanted := r.missing[a.CID]
		if isWanted && r.excluded[a.from] == 0 {
			f.addBlock(r, a)
		}
		return isWanted
	})
}

// addBlock gives a request a block that it is missing.
func (f *fetcher) addBlock(r *request, a receivedBlock) {
	r.found, r.bytesLeft = append(r.found, a), r.bytesLeft-len(a.Data)
	f.withdraw(r, a.CID)
	for c := range r.missing {
		if r.bytesLeft > 0 {
			break
		}
		f.withdraw(r, c)
	}
	signal(r.changed)
}

// finish withdraws what is still missing. The request's results can then be read without the lock.
func (f *fetcher) finish(r *request) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for c := range r.missing {
		f.withdraw(r, c)
	}
}

func (f *fetcher) withdraw(r *request, c cid.Cid) {
	delete(r.missing, c)
	for _, unanswered := range r.unanswered {
		delete(unanswered, c)
	}
	if delete(f.requests[c], r); len(f.requests[c]) == 0 {
		f.cancel(c)
	}
}

func (f *fetcher) cancel(c cid.Cid) {
	delete(f.requests, c)
	for _, box := range f.outboxes {
		if _, listed := box.wanted[c]; listed {
			delete(box.wanted, c)
			box.queued[c] = false
			signal(box.changed)
		}
	}
}

// ask sends a request's wants to each peer that has not had them.
func (f *fetcher) ask(r *request, peers ...peer.ID) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for _, id := range peers {
		if r.unanswered[id] == nil && r.excluded[id] == 0 && len(r.missing) > 0 {
			r.unanswered[id], r.askedAt[id] = map[cid.Cid]struct{}{}, time.Now()
			for c := range r.missing {
				r.unanswered[id][c] = struct{}{}
				f.want(id, c)
			}
		}
	}
}

// resendWants repeats what is unanswered. A server drops a want that arrives while it is still sending the
// same block for an earlier one.
func (f *fetcher) resendWants(r *request) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for id, unanswered := range r.unanswered {
		for c := range unanswered {
			f.want(id, c)
		}
	}
}

// progress returns what is missing, whether anything was found, and which peers owe an answer.
func (f *fetcher) progress(r *request) (missing []cid.Cid, hasFound bool, awaited []peer.ID) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for c := range r.missing {
		missing = append(missing, c)
	}
	for id, unanswered := range r.unanswered {
		if len(unanswered) > 0 {
			awaited = append(awaited, id)
		}
	}
	return missing, len(r.found) > 0, awaited
}

func (f *fetcher) want(id peer.ID, c cid.Cid) {
	box := f.outboxes[id]
	if box == nil {
		ctx, cancel := context.WithCancel(f.network.ctx)
		box = &outbox{queued: map[cid.Cid]bool{}, wanted: map[cid.Cid]struct{}{}, changed: make(chan struct{}, 1), close: cancel}
		f.outboxes[id] = box
		f.network.goTask(func() { f.sendOutbox(ctx, id, box) })
	}
	box.queued[c], box.wanted[c] = true, struct{}{}
	signal(box.changed)
}

// sendOutbox sends an outbox's messages on one stream, until the peer fails or leaves.
func (f *fetcher) sendOutbox(ctx context.Context, id peer.ID, box *outbox) {
	defer f.drop(id, box)
	sender, err := f.layer.NewMessageSender(ctx, id, &bitswap.MessageSenderOpts{
		MaxRetries: 2, SendTimeout: dialTimeout, SendErrorBackoff: time.Millisecond,
	})
	if err != nil {
		return
	}
	defer sender.Reset() //nolint:errcheck // The stream is being abandoned.
	for err == nil {
		select {
		case <-box.changed:
			if next := f.drain(box); !next.Empty() {
				err = sender.SendMsg(ctx, next)
			}
		case <-ctx.Done():
			return
		}
	}
}

func (f *fetcher) drain(box *outbox) message.BitSwapMessage {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	next := message.New(false)
	for c, wanted := range box.queued {
		if wanted {
			next.AddEntry(c, 1, pb.Message_Wantlist_Block, true)
		} else {
			next.Cancel(c)
		}
	}
	clear(box.queued)
	return next
}

// drop stops waiting for a peer.
func (f *fetcher) drop(id peer.ID, box *outbox) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	box.close()
	delete(f.outboxes, id)
	for c := range box.wanted {
		f.answered(id, c)
	}
}

func (f *fetcher) answered(id peer.ID, c cid.Cid) {
	for r := range f.requests[c] {
		delete(r.unanswered[id], c)
		signal(r.changed)
	}
}

// ReceiveMessage takes the blocks that were asked for. Bitswap derives a block's CID from its bytes, so
// wrong bytes arrive as a block that nobody wants, and are dropped.
func (f *fetcher) ReceiveMessage(_ context.Context, from peer.ID, received message.BitSwapMessage) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	// Only an answer counts: a peer that sends wants may still serve nothing.
	if box := f.outboxes[from]; box != nil && len(received.Blocks())+len(received.BlockPresences()) > 0 {
		box.heardAt, box.stalledFor = time.Now(), 0
	}
	for _, block := range received.Blocks() {
		c := block.Cid()
		if box := f.outboxes[from]; box != nil {
			delete(box.wanted, c)
		}
		for r := range f.requests[c] {
			if r.excluded[from] == 0 {
				f.addBlock(r, receivedBlock{chain.Block{CID: c, Data: block.RawData(), Origin: chain.FromNetwork}, from})
			}
		}
	}
	for _, c := range received.DontHaves() {
		f.answered(from, c)
	}
}

func (f *fetcher) PeerDisconnected(id peer.ID) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	// The event is queued, so the peer may be back already.
	if box := f.outboxes[id]; box != nil && !f.network.isConnected(id) {
		box.close()
	}
}

// ReceiveError is not told which peer it was.
func (f *fetcher) ReceiveError(err error) {
	if errors.Is(err, msgio.ErrMsgTooLarge) {
		f.oversizeWarning.Do(func() {
			f.network.options.Logger.Warn("a peer sent a block that is too large for bitswap; its limits.block is raised past what can be sent", "largest", largestBlock)
		})
	}
}

func (*fetcher) PeerConnected(peer.ID) {}
