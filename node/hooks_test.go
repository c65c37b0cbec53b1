package node

import (
	"context"
	"errors"
	"slices"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node/internal/freshness"
	"github.com/cacaonode/cacaonode/store"
)

// OpenOnMachine is Open with clocks that a test can set.
func OpenOnMachine(
	ctx context.Context, repo string, settings config.Config, read func() freshness.Reading,
) (*Node, error) {
	return openWithClock(ctx, repo, settings, nil, freshness.NewClock(read))
}

// Kill leaves the repo as a killed process would: without what closing writes down about peers.
func (n *Node) Kill() error {
	recorded := n.store.Pending()
	networkErr := n.network.Swap(nil).Close()
	isUnrecorded := func(p store.Pending) bool { return !slices.Contains(recorded, p) }
	return errors.Join(networkErr, n.store.DropPending(context.Background(), isUnrecorded), n.Close())
}

// IsCurrent is what the guard asks about its open answers.
func (n *Node) IsCurrent(ctx context.Context) bool { return permitNode{n}.IsCurrent(ctx) }
