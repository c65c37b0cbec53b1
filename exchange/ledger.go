package exchange

import (
	"context"
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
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

type (
	// LogEntry is one revocation in a ledger's log: its CID, its Targets and the Cursor to read on from.
	LogEntry = revocation.LogEntry
	// Receipt is what became of a revocation from a peer.
	Receipt = revocation.Receipt
	// Reconciler is what a [Ledger] adds to be levelled by digest.
	Reconciler = revocation.Reconciler
	// Claim is a node's word that a key is revoked.
	Claim = revocation.Claim
	// Terms says how a [Reconciler] is to take bundles.
	Terms = revocation.Terms
	// Standing is how a node's revocations stand against its configured peers'.
	Standing = revocation.Standing
)

// The receipts.
const (
	Stored   = revocation.Stored
	Skipped  = revocation.Skipped  // known already, or a stranger's that is only cached or not wanted
	Deferred = revocation.Deferred // it could not be checked or stored now, so ask for it again
	Refused  = revocation.Refused  // it is no revocation, or has no effect
)

func (n *Network) startRevocations() (err error) {
	var configured []peer.ID
	for _, info := range n.configured {
		configured = append(configured, info.ID)
	}
	n.revocations, err = revocation.Start(n.ctx, revocation.Config{
		Host: n.host, Ledger: n.options.Ledger, Serves: n.serves(), Interval: n.options.CatchUp, Go: n.goTask, Logger: n.options.Logger,
		Configured: slices.DeleteFunc(configured, func(id peer.ID) bool { return id == n.host.ID() }),
		MayFetch:   n.mayFetch, IsRestricted: len(n.allowed) > 0,
	})
	return err
}

// Revoked tells the peers that the ledger has grown, and sends some of its revocations whole to those of
// the first release. It does not wait.
func (n *Network) Revoked(whole []cid.Cid) { n.revocations.Grew(whole) }

// Standing says whether the node may be missing revocations. One that does not listen always may.
func (n *Network) Standing() Standing { return n.revocations.Standing() }

// LevelTimes returns when the node was last level with each configured peer, if it has been since it started.
func (n *Network) LevelTimes() map[string]time.Time { return n.revocations.LevelTimes() }

// CaughtUp returns when the node was last level with a configured peer or, if it has none, with any peer.
// It is zero until that has happened.
func (n *Network) CaughtUp() time.Time {
	if standing := n.Standing(); standing.HasPeers {
		return standing.LevelAt
	}
	return n.revocations.LevelWithAnyone()
}

// PendingAgainst returns a revocation that a configured peer has named against a token, by its key or its
// CID, and that is not taken yet; or cid.Undef.
func (n *Network) PendingAgainst(key chain.SignedKey, token cid.Cid) cid.Cid {
	if holders := n.revocations.HoldersAgainst(key, token); len(holders) > 0 {
		return holders[0].Revocation
	}
	return cid.Undef
}

// MayHaveRevocations is false of a peer that has turned out to speak only bitswap.
func (n *Network) MayHaveRevocations(peerID string) bool {
	id, err := peer.Decode(peerID)
	return err != nil || n.revocations.DialectOf(id) != revocation.BitswapOnly
}
