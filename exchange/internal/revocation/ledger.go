package revocation

import (
	"context"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// Ledger has the methods of exchange.Ledger, exchange.Reconciler and exchange.Syncer, which say what each does.
type Ledger interface {
	After(ctx context.Context, cursor string, limit int) ([]LogEntry, error)
	About(ctx context.Context, keys []chain.SignedKey) ([]cid.Cid, error)
	Bundle(ctx context.Context, revocation cid.Cid) ([]byte, error)
	Wants(ctx context.Context, entry LogEntry, fromConfigured bool) (bool, error)
	Receive(ctx context.Context, bundle []byte, fromConfigured bool) Receipt
	Cursor(ctx context.Context, peer string) (string, error)
	SetCursor(ctx context.Context, peer, cursor string) error

	EffectsSince(count int) []chain.Revocation
	Claims(keys []chain.SignedKey) []Claim
	Trace(ctx context.Context, tips []cid.Cid, limit int) ([]cid.Cid, []chain.SignedKey, error)
	Take(ctx context.Context, bundles [][]byte, fromConfigured, askContracts bool) []Receipt
	Pending(peer string) []chain.Revocation
	AddPending(ctx context.Context, peer string, effects []chain.Revocation) error
	Unproven(ctx context.Context) ([]cid.Cid, error)

	Sync(ctx context.Context) error

	FleetMember
}

// FleetMember is what a node adds to its ledger, to report on itself and to remember its peers.
type FleetMember interface {
	// Age returns how long ago a time was, including what the monotonic clock missed.
	Age(t time.Time) time.Duration
	// NeedsAges is true if the node has a bound on the ages that relays give it.
	NeedsAges() bool
	// Replicas returns the peer IDs of the nodes that share the store. After a failure it has fewer.
	Replicas(ctx context.Context) []string
	// AllPending returns what is recorded as pending on anyone's word, unless that is more than the limit.
	AllPending(limit int) (effects []chain.Revocation, isWhole bool)
	// WasBitswapOnly returns what an earlier run last gave to SetBitswapOnly.
	WasBitswapOnly(peer string) bool
	SetBitswapOnly(ctx context.Context, peer string, isSo bool) error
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

// Claim is a node's word that a key is revoked.
type Claim struct {
	chain.Revocation
	IsOwn     bool // rather than cached or pending
	IsInForce bool // rather than pending
}
