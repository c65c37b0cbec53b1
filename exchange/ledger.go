package exchange

import (
	"context"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// Ledger is a node's revocations, as its peers see them. It must be safe for concurrent use.
type Ledger interface {
	// After returns up to limit entries of the log that follow a cursor. "" and any cursor that does
	// not fit the log mean its start.
	After(ctx context.Context, cursor string, limit int) ([]LogEntry, error)
	// About returns the revocations of any of the keys.
	About(ctx context.Context, keys []chain.SignedKey) ([]cid.Cid, error)
	// Bundle returns a CAR of a revocation with its target's chain.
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
	Skipped          // known already, or a stranger's about a token that is not held
	Deferred         // it could not be checked or stored now, so ask for it again
	Refused          // it is no revocation, or has no effect
)
