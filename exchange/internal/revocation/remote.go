package revocation

import (
	"errors"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
)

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
