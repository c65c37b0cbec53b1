package exchange

import (
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
)

// Standing is how a node's revocations stand against its configured peers'.
type Standing struct {
	// HasPeers is false if none is configured, or all speak only bitswap.
	HasPeers bool
	// LevelAt is when the node was last level with one since it started, or zero.
	LevelAt time.Time
	// IsBehind is true while one of them may have revocations that it has not named yet.
	IsBehind bool
	// HasPending is true while one has named revocations that are not taken.
	HasPending bool
	// IsReady is false until the first exchanges are over, and while a peer that is ahead does not answer.
	IsReady bool
}

func (n *Network) startRevocations() (err error) {
	ledger, hasDigests := adaptLedger(n.options.Ledger)
	var configured []peer.ID
	for _, info := range n.configured {
		configured = append(configured, info.ID)
	}
	n.revocations, err = revocation.Start(n.ctx, revocation.Config{
		Host: n.host, Ledger: ledger, HasDigests: hasDigests,
		Serves: n.serves(), Interval: n.options.CatchUp, Go: n.goTask, Logger: n.options.Logger,
		Configured: slices.DeleteFunc(configured, func(id peer.ID) bool { return id == n.host.ID() }),
		MayFetch:   n.mayFetch, IsRestricted: len(n.allowed) > 0,
	})
	return err
}

// Revoked tells the peers that the ledger has grown, and sends some of its revocations whole to those of
// the first release. It does not wait.
func (n *Network) Revoked(whole []cid.Cid) { n.revocations.Grew(whole) }

// Standing says whether the node may be missing revocations. One that does not listen always may.
func (n *Network) Standing() Standing { return Standing(n.revocations.Standing()) }

// LevelTimes returns when the node was last level with each configured peer, if it has been since it started.
func (n *Network) LevelTimes() map[string]time.Time { return n.revocations.LevelTimes() }

// LevelWith returns when the node was last level with another, directly or through relays. It is zero if that
// has not happened since the start.
func (n *Network) LevelWith(peerID string) time.Time {
	id, _ := peer.Decode(peerID) // the node was never level with one that is no ID
	return n.revocations.LevelWith(id)
}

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

// MayHaveRevocations is false of a peer that has turned out to speak only bitswap, in this run or an earlier one.
func (n *Network) MayHaveRevocations(peerID string) bool {
	id, err := peer.Decode(peerID)
	return err != nil || !n.revocations.IsBitswapOnly(id)
}
