package exchange

import (
	"context"
	"errors"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/metrics"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
)

const (
	// A peer that is waited for and sends no byte for this long, though it is pinged or dialled, is silent.
	silenceLimit = longestAnswerTimeout
	// It stays so until its next byte, or until nothing has confirmed it for this long.
	silenceExpiry = 30 * time.Second

	livenessPoll     = 100 * time.Millisecond
	mostTrackedPeers = 1024
)

// liveness tells a frozen peer from a slow one. It only ever cuts a wait short: a silent peer is still asked,
// and counts as not having answered.
type liveness struct {
	metrics.Reporter // the swarm reports every read to it
	network          *Network
	peers            *lru.Cache[peer.ID, *peerActivity]
}

// peerActivity is what is known of a peer that has been waited for.
type peerActivity struct {
	mutex             sync.Mutex
	heardAt, silentAt time.Time
	isPinged          bool
}

func newLiveness(n *Network) *liveness {
	peers, _ := lru.New[peer.ID, *peerActivity](mostTrackedPeers) // fails only on a size below one
	return &liveness{metrics.NewBandwidthCounter(), n, peers}
}

// getOrCreate returns what a cache has of a peer, making it if need be.
func getOrCreate[T any](cache *lru.Cache[peer.ID, T], id peer.ID, create func() T) T {
	if known, ok := cache.Get(id); ok {
		return known
	}
	created := create()
	if known, ok, _ := cache.PeekOrAdd(id, created); ok {
		return known
	}
	return created
}

func (l *liveness) activityOf(id peer.ID) *peerActivity {
	return getOrCreate(l.peers, id, func() *peerActivity { return &peerActivity{} })
}

func (*liveness) LogSentMessage(int64)                             {}
func (*liveness) LogRecvMessage(int64)                             {}
func (*liveness) LogSentMessageStream(int64, protocol.ID, peer.ID) {}

// LogRecvMessageStream takes any byte as a sign of life, since a ping may be stuck behind a large block.
func (l *liveness) LogRecvMessageStream(size int64, _ protocol.ID, id peer.ID) {
	p, isWatched := l.peers.Peek(id)
	if size == 0 || !isWatched {
		return
	}
	p.mutex.Lock()
	wasSilent := !p.silentAt.IsZero()
	p.heardAt, p.silentAt = time.Now(), time.Time{}
	p.mutex.Unlock()
	if wasSilent {
		l.network.goTask(func() { l.network.router.readmit(id) })
	}
}

// wasHeardWithin reports whether a peer's last byte is recent. Its bytes are noted from the first call on.
func (l *liveness) wasHeardWithin(id peer.ID, period time.Duration) bool {
	p := l.activityOf(id)
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return time.Since(p.heardAt) < period
}

// noteSilence marks a peer that has sent nothing since some time.
func (l *liveness) noteSilence(id peer.ID, since time.Time) {
	p := l.activityOf(id)
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.heardAt.Before(since) {
		p.silentAt = time.Now()
	}
}

// checkSilent is for a caller that has waited for slowPeerWait. It reports whether the peer is known to be
// silent, and sets about finding out.
func (l *liveness) checkSilent(id peer.ID) bool {
	p, isConnected := l.activityOf(id), l.network.isConnected(id)
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if isConnected && !p.isPinged && time.Since(p.heardAt) > slowPeerWait {
		p.isPinged = l.network.goTask(func() {
			l.awaitPong(id)
			l.network.sleep(slowPeerWait) // a ping that fails at once is not repeated at once
			p.mutex.Lock()
			defer p.mutex.Unlock()
			p.isPinged = false
		})
	}
	return time.Since(p.silentAt) < silenceExpiry
}

// awaitPong outlasts the caller that was kept waiting, so that short waits add up and a recovery is noticed.
func (l *liveness) awaitPong(id peer.ID) {
	ctx, cancel := context.WithTimeout(network.WithNoDial(l.network.ctx, "only a connection is tested"), silenceExpiry)
	defer cancel()
	l.network.goTask(func() {
		for {
			since := time.Now()
			select {
			case <-time.After(silenceLimit - slowPeerWait):
				l.noteSilence(id, since)
			case <-ctx.Done():
				return
			}
		}
	})
	<-ping.Ping(ctx, l.network.host, id) // even a refusal shows that it runs
}

// untilSilent returns a context that ends once the peer is silent. It still waits for slowPeerWait, in
// case the peer has just come back.
func (l *liveness) untilSilent(ctx context.Context, id peer.ID) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	watch := time.AfterFunc(slowPeerWait, func() {
		defer cancel()
		for ctx.Err() == nil && !l.checkSilent(id) {
			select {
			case <-time.After(livenessPoll):
			case <-ctx.Done():
			}
		}
	})
	return ctx, func() {
		watch.Stop()
		cancel()
	}
}

// connect notes a dial that hangs: a frozen process's kernel still accepts connections.
func (l *liveness) connect(ctx context.Context, info peer.AddrInfo) error {
	started := time.Now()
	err := l.network.host.Connect(ctx, info)
	if err != nil && !errors.Is(ctx.Err(), context.Canceled) && time.Since(started) > silenceLimit-slowPeerWait {
		l.noteSilence(info.ID, started)
	}
	return err
}
