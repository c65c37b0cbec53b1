package revocation

import (
	"errors"
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
)

const (
	retryPause = time.Second
	// firstLagPause is short, since the end of a lag takes a comparison to pass each relay.
	firstLagPause = 25 * time.Millisecond
)

// remote is what the node knows of one peer.
type remote struct {
	*Exchange
	id           peer.ID
	isConfigured bool
	// Each kind of work has a worker of its own, so that none waits behind another.
	levelling, takingFresh, retrying, notifying, recovering worker

	questionSlots     map[Dialect]chan struct{} // slots for the callers of a verdict
	firstExchangeOver chan struct{}

	// Only the levelling worker uses these.
	covered          map[span]digest // the peer's digest of a span of which all is taken or pending
	cursor           string
	hasCursor        bool
	hasSkipped       bool // some of a stranger's log was passed over
	lagPause         time.Duration
	isSeenAsStranger bool

	connection          string // the last on which it identified itself
	needsExchange       bool   // no exchange has ended since the start, or since it connected
	isAhead             bool   // it is known to have revocations that it has not named yet
	isRecovered         bool   // what it was ahead by has come from others since it connected
	isFirstExchangeOver bool
	hasFailed           bool
	isBitswapOnly       bool
	isGone              bool
	levelAt             time.Time
	warned              map[string]time.Time

	seen          sighting   // at the latest comparison
	searchedFor   time.Time  // the sighting that was last looked for in the node's own set
	searchedCount int        // and the size of that set
	lags          []lag      // from its latest report
	relayed       relayedSet // likewise
	comparedAt    time.Time
	paceToAsk     reportRequest // in the next comparison, on behalf of another node

	backlogHeardAt map[backlog]time.Time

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
	r.recovering.remote, r.recovering.work = r, r.recoverBySearch
	r.relayed = newRelayedSet()
	return r
}

func (r *remote) withLock(change func()) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	change()
}

func (r *remote) isUncompared() bool { return r.needsExchange && !r.isBitswapOnly }

// mayBeAhead reports whether the peer, or a node behind it, may have revocations that it has not named.
func (r *remote) mayBeAhead() bool {
	awaitsRelay := !r.isFirstExchangeOver && len(r.lags) > 0
	return r.isUncompared() || r.isAhead || awaitsRelay || r.isShownBehind()
}

func (r *remote) endFirstExchange() {
	if !r.isFirstExchangeOver {
		r.isFirstExchangeOver = true
		close(r.firstExchangeOver)
	}
}

// onIdentified is called whenever the peer says what it is, which it also does when its addresses change.
func (r *remote) onIdentified(connection network.Conn) {
	dialect := r.DialectOf(r.id)
	isNews := false
	r.withLock(func() {
		if dialect != Unknown {
			isNews = r.isBitswapOnly != (dialect == BitswapOnly)
			r.isBitswapOnly = dialect == BitswapOnly
		}
		if dialect == BitswapOnly || dialect == Command {
			r.needsExchange = false
			r.endFirstExchange()
		} else if r.connection != connection.ID() && !connection.IsClosed() {
			r.needsExchange, r.hasFailed = r.isConfigured, false
			r.isRecovered = false
		}
		r.connection = connection.ID()
	})
	if isNews && r.isConfigured { // for a restart while it is down
		if err := r.Ledger.SetBitswapOnly(r.ctx, r.id.String(), dialect == BitswapOnly); err != nil {
			r.warn("could not record whether a peer speaks only bitswap", err)
		}
	}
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
	var learnt comparison
	var err error
	if r.DialectOf(r.id) == Digests {
		learnt, err = r.compare()
	} else {
		r.withLock(func() { r.comparedAt = started })
		err = r.readLog()
	}
	isNamed := err == nil
	if len(learnt.named) > 0 {
		r.withLock(func() { r.isAhead = r.isConfigured })
	}
	err = errors.Join(err, r.takeAll(learnt.named))
	r.dropTaken(&learnt.report)

	r.mutex.Lock()
	lagsBefore := r.lags
	r.hasFailed = !isNamed
	if isNamed {
		r.acceptComparison(started, learnt)
	}
	r.recoverByWord() // what another peer was ahead by may have come from this one
	mustRetry := r.isConfigured && (r.mayBeAhead() || isNamed && err != nil)
	awaitsLag := err == nil && slices.ContainsFunc(r.lags, r.isInForce)
	isSameLag := slices.EqualFunc(lagsBefore, r.lags, lag.equals)
	r.mutex.Unlock()

	if err != nil && r.isConfigured && r.ctx.Err() == nil {
		r.warn("could not catch up on a peer's revocations", err)
	}
	// In both cases verdicts are waiting, so the interval is too long.
	switch {
	case !r.isConnected():
	case awaitsLag:
		r.pauseForLag(isSameLag)
		r.levelling.wake()
	case mustRetry:
		r.sleep(retryPause)
		r.catchUp()
	}
}

// pauseForLag waits longer each time that the peer reports the same lags.
func (r *remote) pauseForLag(isSame bool) {
	if !isSame {
		r.lagPause = 0
	}
	r.lagPause = min(max(2*r.lagPause, firstLagPause), retryPause, r.Interval)
	if r.lagPause == retryPause {
		r.warn("a configured peer is behind, so this node cannot be level through it", ErrBehind)
	}
	r.sleep(r.lagPause)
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
