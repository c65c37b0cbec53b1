// Package revocation keeps a node's revocations level with its peers'.
//
// Start with [Start]. There is one way in which a revocation arrives: a peer names it with the key that it
// ends, from then on it is pending, and it stops being so when its bundle has been verified and stored.
// A peer names one in a notice when it is fresh, and when two digests of their sets turn out to differ.
// A peer of the first release names them in its log instead.
package revocation

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
)

// Agent is how every cacaonode names itself to its peers.
const Agent = "cacaonode"

// strangersAtOnce is how many of them the node works for in the background.
const strangersAtOnce = 8

// Config is a node's place among its peers.
type Config struct {
	Host   host.Host
	Ledger Ledger
	// HasDigests is false if the ledger can only be levelled by logs.
	HasDigests bool
	Configured []peer.ID
	// Serves is false for a node that only asks, and so is never level.
	Serves bool
	// MayFetch says who may read revocations, and IsRestricted that not everyone may.
	MayFetch     func(peer.ID) bool
	IsRestricted bool
	// Interval is how often digests are compared, and what is pending is tried again.
	Interval time.Duration
	// Go runs a task that the caller waits for after ending the context. It reports false once that has ended.
	Go     func(task func()) bool
	Logger *slog.Logger
}

// Exchange is safe for concurrent use.
type Exchange struct {
	Config
	ctx           context.Context
	gossip        *gossip
	strangerSlots chan struct{} // a slot for each
	traceSlots    chan struct{}

	mutex           sync.RWMutex // also guards each remote's state
	set             set
	remotes         map[peer.ID]*remote
	configured      []*remote
	strangerEffects int       // pending revocations of all strangers
	levelAt         time.Time // with anyone
	levelWith       map[peer.ID]levelMark
}

// Start must come before the host's first connection. The exchange ends with ctx.
func Start(ctx context.Context, config Config) (*Exchange, error) {
	const tracesAtOnce = 16
	config.Ledger = newSendableBundles(config.Ledger, config.Logger)
	e := &Exchange{
		Config: config, ctx: ctx, remotes: map[peer.ID]*remote{}, levelWith: map[peer.ID]levelMark{},
		strangerSlots: make(chan struct{}, strangersAtOnce), traceSlots: make(chan struct{}, tracesAtOnce),
	}
	for _, id := range config.Configured {
		r := e.newRemote(id, true)
		r.isBitswapOnly = e.Ledger.WasBitswapOnly(id.String())
		e.remotes[id], e.configured = r, append(e.configured, r)
		for _, effect := range e.Ledger.Pending(id.String()) {
			r.addPending(effect).isRecorded = true
		}
	}
	if !config.Serves {
		return e, nil
	}
	e.refresh()
	e.Host.SetStreamHandler(LogProtocol, e.serve)
	if e.HasDigests {
		e.Host.SetStreamHandler(DigestProtocol, e.serve)
	}
	events, err := e.Host.EventBus().Subscribe([]any{new(event.EvtPeerIdentificationCompleted), new(event.EvtPeerIdentificationFailed)})
	if err != nil {
		return nil, err
	}
	if err := e.startGossip(); err != nil {
		return nil, err
	}
	e.Go(func() { e.run(events) })
	return e, nil
}

func (e *Exchange) run(events event.Subscription) {
	defer events.Close() //nolint:errcheck // It only unsubscribes.
	ticker := time.NewTicker(e.Interval)
	defer ticker.Stop()
	for {
		select {
		case happened := <-events.Out():
			switch happened := happened.(type) {
			case event.EvtPeerIdentificationCompleted:
				e.remote(happened.Peer).onIdentified(happened.Conn)
			case event.EvtPeerIdentificationFailed:
				if slices.Contains(e.Configured, happened.Peer) && e.DialectOf(happened.Peer) == Unknown { // so that it is dialled again
					e.Go(func() { _ = e.Host.Network().ClosePeer(happened.Peer) })
				}
			}
		case <-ticker.C:
			e.forgetDeparted()
			for _, id := range e.Host.Network().Peers() {
				e.remote(id).catchUp()
			}
			for _, r := range e.configured {
				r.recovering.wake()
			}
		case <-e.ctx.Done():
			return
		}
	}
}

func (e *Exchange) remote(id peer.ID) *remote {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	if e.remotes[id] == nil {
		e.remotes[id] = e.newRemote(id, false)
	}
	return e.remotes[id]
}

func (e *Exchange) forgetDeparted() {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	for id, r := range e.remotes {
		if !r.isConfigured && e.Host.Network().Connectedness(id) != network.Connected {
			for by := range r.pending {
				r.removePending(by)
			}
			r.isGone = true
			delete(e.remotes, id)
		}
	}
}

// Grew tells the peers that the ledger has grown. Those of the first release get some revocations whole.
// It does not wait.
func (e *Exchange) Grew(whole []cid.Cid) {
	if e.Serves {
		e.refresh()
		e.gossip.announce(whole)
	}
}

// refresh takes in the ledger's new effects. They are pending no longer, and news to every other peer.
func (e *Exchange) refresh() {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	fresh := e.Ledger.EffectsSince(e.set.added)
	if len(fresh) == 0 {
		return
	}
	e.set.add(fresh)
	for _, r := range e.remotes {
		if r.wantsNotices {
			r.queueNotice(fresh)
		}
		for i := 0; i < len(fresh) && len(r.pending) > 0; i++ {
			r.removePending(fresh[i].By)
		}
		for i := 0; i < len(fresh) && len(r.relayed.via) > 0; i++ {
			r.relayed.remove(fresh[i].By)
		}
	}
}

// Stored takes what strangers hold against tokens that the node has just come to hold.
func (e *Exchange) Stored(tokens []cid.Cid) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	for _, r := range e.remotes {
		for i := 0; i < len(tokens) && !r.isConfigured && len(r.pending) > 0; i++ {
			r.prioritize(r.byTarget[tokens[i]]...)
		}
	}
}

func (e *Exchange) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-e.ctx.Done():
	}
}
