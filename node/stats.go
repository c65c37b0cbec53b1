package node

import (
	"time"

	"github.com/cacaonode/cacaonode/store"
)

// Stats is what a node holds, and what it has done since it was opened.
type Stats struct {
	Store         store.Stats
	Peers         int
	FetchedBlocks int64
	// WholeFetches found all that a chain lacked, and ShortFetches did not.
	WholeFetches, ShortFetches int64
	Announced                  int64
	// CaughtUp is when the node last had all of a peer's revocations, or zero. With sources, it is when it last
	// had those of them all.
	CaughtUp time.Time
	// Pending counts the revocations that are said to exist, and could not be taken yet.
	Pending int
}

// Stats returns the current figures.
func (n *Node) Stats() Stats {
	stats := Stats{
		Store: n.store.Stats(), FetchedBlocks: n.fetchedBlocks.Load(),
		WholeFetches: n.wholeFetches.Load(), ShortFetches: n.shortFetches.Load(), Pending: n.store.PendingCount(),
	}
	if network := n.network.Load(); network != nil {
		stats.Peers, stats.Announced, stats.CaughtUp = len(network.Peers()), network.Announced(), network.CaughtUp()
		if sources := *n.sourceIDs.Load(); len(sources) > 0 {
			stats.CaughtUp = oldestOf(sources, network.LevelWith)
		}
	}
	return stats
}
