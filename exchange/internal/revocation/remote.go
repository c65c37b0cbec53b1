package revocation

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
)

// What is remembered of strangers, in revocations that they have named.
const mostPendingPerStranger, mostPendingOfStrangers = 1 << 15, 1 << 17

const retryPause = time.Second

// remote is what the node knows of one peer.
type remote struct {
	*Exchange
	id           peer.ID
	isConfigured bool
	// Each kind of work has a worker of its own, so that none waits behind another.
	levelling, takingFresh, retrying, notifying worker
	questionSlots                               map[Dialect]chan struct{} // slots for the callers of a verdict
	firstExchangeOver                           chan struct{}

	// Only the levelling worker uses these.
	covered    map[span]digest // the peer's digest of a span of which all is taken or pending
	cursor     string
	hasCursor  bool
	hasSkipped bool // some of a stranger's log was passed over

	connection          string // the last on which it identified itself
	needsExchange       bool   // no exchange has ended since the start, or since it connected
	isAhead             bool   // it is known to have revocations that it has not named yet
	aheadAt             digest // of its whole set when it was found ahead
	isFirstExchangeOver bool
	hasFailed           bool
	isBitswapOnly       bool
	isGone              bool
	levelAt             time.Time
	warned              map[string]time.Time

	pending        map[cid.Cid]*pendingRevocation
	byKey          map[chain.SignedKey][]cid.Cid
	byTarget       map[cid.Cid][]cid.Cid
	pendingEffects int       // counted over all of pending
	fresh          []cid.Cid // pending, and to be taken first

	wantsNotices bool // it has compared digests, and so wants notices
	unsent       []chain.Revocation
	hasOverflow  bool
}

// pendingRevocation is a pending revocation.
type pendingRevocation struct {
	effects    []chain.Revocation // as far as they are known
	isRecorded bool               // in the ledger
	isTried    bool
	isFresh    bool
}

func (e *Exchange) newRemote(id peer.ID, isConfigured bool) *remote {
	r := &remote{
		Exchange: e, id: id, isConfigured: isConfigured, needsExchange: isConfigured, firstExchangeOver: make(chan struct{}),
		// Half of what each protocol lets one peer open, which leaves room for the workers.
		questionSlots: map[Dialect]chan struct{}{Log: make(chan struct{}, LogStreams/2), Digests: make(chan struct{}, DigestStreams/2)},
		covered:       map[span]digest{}, warned: map[string]time.Time{},
		pending: map[cid.Cid]*pendingRevocation{}, byKey: map[chain.SignedKey][]cid.Cid{}, byTarget: map[cid.Cid][]cid.Cid{},
	}
	r.levelling.remote, r.levelling.work = r, r.level
	r.takingFresh.remote, r.takingFresh.work = r, r.takeFresh
	r.retrying.remote, r.retrying.work = r, r.retry
	r.notifying.remote, r.notifying.work = r, r.notify
	return r
}

func (r *remote) withLock(change func()) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	change()
}

func (r *remote) mayBeAhead() bool { return !r.isBitswapOnly && r.needsExchange || r.isAhead }

func (r *remote) endFirstExchange() {
	if !r.isFirstExchangeOver {
		r.isFirstExchangeOver = true
		close(r.firstExchangeOver)
	}
}

// onIdentified is called whenever the peer says what it is, which it also does when its addresses change.
func (r *remote) onIdentified(connection network.Conn) {
	dialect := r.DialectOf(r.id)
	r.withLock(func() {
		if r.isBitswapOnly = dialect == BitswapOnly; dialect == BitswapOnly || dialect == Command {
			r.needsExchange = false
			r.endFirstExchange()
		} else if r.connection != connection.ID() && !connection.IsClosed() {
			r.needsExchange, r.hasFailed = r.isConfigured, false
		}
		r.connection = connection.ID()
	})
	r.catchUp()
}

func (r *remote) catchUp() {
	if dialect := r.DialectOf(r.id); dialect == Digests || dialect == Log {
		r.levelling.wake()
		r.retrying.wake()
	}
}

// level learns all that the peer holds, and then takes what it can of that.
func (r *remote) level() {
	started := time.Now()
	learn := r.readLog
	if r.DialectOf(r.id) == Digests {
		learn = r.compare
	}
	named, err := learn()
	isNamed := err == nil
	if len(named) > 0 {
		r.withLock(func() { r.isAhead = r.isConfigured })
	}
	err = errors.Join(err, r.takeAll(named))
	mustRetry := false
	r.withLock(func() {
		if r.hasFailed = !isNamed; isNamed {
			r.needsExchange, r.isAhead, r.aheadAt = false, false, digest{}
			r.levelAt, r.Exchange.levelAt = started, started
			r.endFirstExchange()
		}
		for _, other := range r.configured { // what it was ahead by may have come from this one
			other.isAhead = other.isAhead && (other.aheadAt == digest{} || other.aheadAt != r.set.summary(wholeSet).Digest)
		}
		mustRetry = r.isConfigured && (r.mayBeAhead() || isNamed && err != nil)
	})
	if err != nil && r.isConfigured && r.ctx.Err() == nil {
		r.warn("could not catch up on a peer's revocations", err)
	}
	if mustRetry && r.isConnected() { // verdicts are waiting on this, so the interval is too long
		r.sleep(retryPause)
		r.catchUp()
	}
}

func (r *remote) isConnected() bool {
	return r.Host.Network().Connectedness(r.id) == network.Connected
}

// warn says the same thing about a peer once a minute at most.
func (r *remote) warn(message string, cause error) {
	isDue := false
	r.withLock(func() {
		if isDue = time.Since(r.warned[message]) > time.Minute; isDue {
			r.warned[message] = time.Now()
		}
	})
	if isDue {
		r.Logger.Warn(message, "peer", r.id, "error", cause)
	}
}

// addPending makes an effect pending, with the mutex held. It returns nil for a stranger's that there is no room for.
func (r *remote) addPending(effect chain.Revocation) *pendingRevocation {
	p := r.pending[effect.By]
	if p != nil && slices.Contains(p.effects, effect) {
		return p
	}
	if !r.isConfigured {
		if r.isGone || r.pendingEffects >= mostPendingPerStranger || r.strangerEffects >= mostPendingOfStrangers {
			return nil
		}
		r.strangerEffects++
	}
	if r.pendingEffects++; p == nil {
		p = &pendingRevocation{}
		r.pending[effect.By] = p
	}
	if p.effects, p.isRecorded = append(p.effects, effect), false; effect.Key != (chain.SignedKey{}) {
		r.byKey[effect.Key] = append(r.byKey[effect.Key], effect.By)
	}
	if effect.Target.Defined() {
		r.byTarget[effect.Target] = append(r.byTarget[effect.Target], effect.By)
	}
	return p
}

// removePending needs the mutex.
func (r *remote) removePending(by cid.Cid) {
	p := r.pending[by]
	if p == nil {
		return
	}
	delete(r.pending, by)
	if r.pendingEffects -= len(p.effects); !r.isConfigured {
		r.strangerEffects -= len(p.effects)
	}
	for _, effect := range p.effects {
		removeFromIndex(r.byKey, effect.Key, by)
		removeFromIndex(r.byTarget, effect.Target, by)
	}
}

func removeFromIndex[K comparable](lists map[K][]cid.Cid, key K, by cid.Cid) {
	if lists[key] = slices.DeleteFunc(lists[key], by.Equals); len(lists[key]) == 0 {
		delete(lists, key)
	}
}

// worker runs one kind of work for a peer, one run at a time.
type worker struct {
	remote *remote
	work   func()

	mutex                 sync.Mutex
	isRunning, mustRepeat bool
}

// wake sees that a run starts after this call.
func (l *worker) wake() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.mustRepeat = true; !l.isRunning {
		l.isRunning = l.remote.Go(func() {
			for l.next() {
				l.run()
			}
		})
	}
}

func (l *worker) next() bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.isRunning, l.mustRepeat = l.mustRepeat && l.remote.ctx.Err() == nil, false
	return l.isRunning
}

func (l *worker) run() {
	const strangerPause = 20 * time.Millisecond // so that one cannot keep the node busy
	// A stranger may have configured this node, and then relies on its notices. Silent ones must not hold those up.
	if r := l.remote; !r.isConfigured && l != &r.notifying {
		select {
		case r.strangerSlots <- struct{}{}:
		case <-r.ctx.Done():
			return
		}
		defer r.sleep(strangerPause)
		defer func() { <-r.strangerSlots }()
	}
	l.work()
}
