package node

// What the exchange needs of a node beyond its revocations, to report on it to peers. The exchange finds these
// methods by their names.

import (
	"context"
	"slices"
	"time"

	"github.com/cacaonode/cacaonode/chain"
)

func (l ledger) Age(t time.Time) time.Duration { return l.clock.Age(t) }

func (l ledger) NeedsAges() bool { return len(*l.sourceIDs.Load()) > 0 && l.StalenessBound() > 0 }

func (l ledger) Replicas(ctx context.Context) []string { return l.store.Replicas(ctx) }

func (l ledger) AllPending(limit int) (effects []chain.Revocation, isWhole bool) {
	if l.store.PendingCount() > limit {
		return nil, false
	}
	for _, p := range l.store.Pending() {
		effects = append(effects, p.Revocation)
	}
	return effects, true
}

func (l ledger) WasBitswapOnly(peer string) bool { return slices.Contains(l.bitswapOnly, peer) }

func (l ledger) SetBitswapOnly(ctx context.Context, peer string, isSo bool) error {
	var record []byte
	if isSo {
		record = []byte{1}
	}
	return l.store.SetPeerRecord(ctx, bitswapOnlyRecord+peer, record)
}
