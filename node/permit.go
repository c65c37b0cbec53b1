package node

import (
	"context"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/node/internal/permit"
)

// permitNode is the [permit.Node] by which the guard follows the chains of its open answers.
type permitNode struct{ node *Node }

func (p permitNode) IsCurrent(ctx context.Context) bool {
	n := p.node
	if n.Health() != nil || n.store.Sync(ctx) != nil {
		return false
	}
	peers := n.standing()
	// Only a node that serves hears of its peers' revocations without asking.
	isDeaf := peers.HasPeers && !n.serving.Load()
	return !isDeaf && !peers.IsBehind && !n.isStale(peers, n.StalenessBound())
}

func (p permitNode) IsRevoked(key chain.SignedKey) bool {
	by, err := p.node.store.RevokedBy(context.Background(), key)
	return by.Defined() || err != nil
}

func (p permitNode) IsPending(key chain.SignedKey, token cid.Cid) bool {
	return p.node.pendingAgainst(key, token).Defined()
}

func (p permitNode) State() permit.State {
	state := permit.State{Version: p.Version(), HasPending: p.node.standing().HasPending}
	state.Revocations = p.node.store.RevocationEpoch()
	return state
}

func (p permitNode) Version() permit.Version {
	return permit.Version{Owners: p.node.owners.Load(), Keys: p.node.keys.Load(), Epoch: p.node.store.Epoch()}
}
