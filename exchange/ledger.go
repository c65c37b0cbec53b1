package exchange

import (
	"context"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// Ledger is a node's revocations, as its peers see them. It must be safe for concurrent use. One that is
// also a [Reconciler] is levelled by digest.
type Ledger interface {
	// After returns up to limit entries of the log that follow a cursor. "" and any cursor that does
	// not fit the log mean its start.
	After(ctx context.Context, cursor string, limit int) ([]LogEntry, error)
	// About returns the revocations of any of the keys.
	About(ctx context.Context, keys []chain.SignedKey) ([]cid.Cid, error)
	// Bundle returns a CAR of a revocation with the tokens that its effect rests on.
	Bundle(ctx context.Context, revocation cid.Cid) ([]byte, error)
	// Wants reports whether an entry of a peer's log is worth downloading.
	Wants(ctx context.Context, entry LogEntry, fromConfigured bool) (bool, error)
	// Receive verifies a bundle and, if it is wanted, stores it durably before returning.
	Receive(ctx context.Context, bundle []byte, fromConfigured bool) Receipt
	// Cursor and SetCursor keep how far a configured peer's log has been read.
	Cursor(ctx context.Context, peer string) (string, error)
	SetCursor(ctx context.Context, peer, cursor string) error
}

// LogEntry is one revocation in a ledger's log.
type LogEntry struct {
	CID     cid.Cid   `json:"cid"`
	Targets []cid.Cid `json:"targets"`
	Cursor  string    `json:"cursor"` // to read on from
}

// Receipt is what became of a revocation from a peer.
type Receipt int

// The receipts.
const (
	Stored   Receipt = iota
	Skipped          // known already, or a stranger's that is only cached or not wanted
	Deferred         // it could not be checked or stored now, so ask for it again
	Refused          // it is no revocation, or has no effect
)

// Reconciler is what a [Ledger] adds to be levelled by digest. Without it a node reads its peers' logs.
type Reconciler interface {
	// EffectsSince returns the effects of the node's own revocations, leaving out the first so many.
	// The list only grows.
	EffectsSince(count int) []chain.Revocation
	// Claims returns what the node knows against any of the keys: own, cached or pending.
	Claims(keys []chain.SignedKey) []Claim
	// Trace returns the held tokens of some chains, nearest first, with the keys of those that it can vouch for.
	Trace(ctx context.Context, tips []cid.Cid, limit int) ([]cid.Cid, []chain.SignedKey, error)
	// Take is Receive for many bundles in one write. It checks even those that are known already.
	Take(ctx context.Context, bundles [][]byte, terms Terms) []Receipt
	// Pending returns what a configured peer holds and could not be taken, as AddPending recorded it.
	// Storing a revocation ends that.
	Pending(peer string) []chain.Revocation
	AddPending(ctx context.Context, peer string, effects []chain.Revocation) error
	// Unproven returns own revocations that have lost blocks, and are worth taking again.
	Unproven(ctx context.Context) ([]cid.Cid, error)
}

// Syncer is what a [Ledger] adds that others write to as well.
type Syncer interface {
	// Sync comes before each answer to a peer. After an error the peer is told that the node cannot answer.
	Sync(ctx context.Context) error
}

// Claim is a node's word that a key is revoked.
type Claim struct {
	chain.Revocation
	IsOwn     bool // rather than cached or pending
	IsInForce bool // rather than pending
}

// Terms says how to take bundles.
type Terms struct {
	FromConfigured bool
	// AskContracts is false on a first attempt, so that a slow endpoint holds up no other revocation.
	AskContracts bool
}
