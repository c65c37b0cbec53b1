package exchange

import (
	"context"
	"errors"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
)

// ledgerAdapter shows a ledger to package revocation, which cannot import the exported types.
type ledgerAdapter struct {
	Ledger
	Reconciler
	revocation.FleetMember
}

func adaptLedger(ledger Ledger) (adapter ledgerAdapter, hasDigests bool) {
	reconciler, hasDigests := ledger.(Reconciler)
	if !hasDigests {
		reconciler = logOnly{ledger}
	}
	member, isMember := ledger.(revocation.FleetMember)
	if !isMember {
		member = plainMember{}
	}
	return ledgerAdapter{ledger, reconciler, member}, hasDigests
}

// plainMember stands in for what a ledger lacks that is not a node's: it has no replicas, and remembers no peers.
type plainMember struct{}

func (plainMember) Age(t time.Time) time.Duration { return max(time.Since(t), time.Since(t.Round(0))) }

func (plainMember) NeedsAges() bool                                    { return false }
func (plainMember) Replicas(context.Context) []string                  { return nil }
func (plainMember) AllPending(int) ([]chain.Revocation, bool)          { return nil, true }
func (plainMember) WasBitswapOnly(string) bool                         { return false }
func (plainMember) SetBitswapOnly(context.Context, string, bool) error { return nil }

func convertAll[From, To any](items []From, convert func(From) To) (all []To) {
	for _, item := range items {
		all = append(all, convert(item))
	}
	return all
}

func (l ledgerAdapter) Sync(ctx context.Context) error {
	if syncer, ok := l.Ledger.(Syncer); ok {
		return syncer.Sync(ctx)
	}
	return nil
}

func (l ledgerAdapter) After(ctx context.Context, cursor string, limit int) ([]revocation.LogEntry, error) {
	entries, err := l.Ledger.After(ctx, cursor, limit)
	return convertAll(entries, func(e LogEntry) revocation.LogEntry { return revocation.LogEntry(e) }), err
}

func (l ledgerAdapter) Wants(ctx context.Context, entry revocation.LogEntry, fromConfigured bool) (bool, error) {
	return l.Ledger.Wants(ctx, LogEntry(entry), fromConfigured)
}

func (l ledgerAdapter) Receive(ctx context.Context, bundle []byte, fromConfigured bool) revocation.Receipt {
	return convertReceipt(l.Ledger.Receive(ctx, bundle, fromConfigured))
}

func (l ledgerAdapter) Take(ctx context.Context, bundles [][]byte, fromConfigured, askContracts bool) []revocation.Receipt {
	return convertAll(l.Reconciler.Take(ctx, bundles, Terms{fromConfigured, askContracts}), convertReceipt)
}

func (l ledgerAdapter) Claims(keys []chain.SignedKey) []revocation.Claim {
	return convertAll(l.Reconciler.Claims(keys), func(c Claim) revocation.Claim { return revocation.Claim(c) })
}

// convertReceipt relies on both packages listing them in the same order.
func convertReceipt(r Receipt) revocation.Receipt { return revocation.Receipt(r) }

// logOnly stands in for the Reconciler that a ledger lacks.
type logOnly struct{ Ledger }

func (logOnly) EffectsSince(int) []chain.Revocation         { return nil }
func (logOnly) Claims([]chain.SignedKey) []Claim            { return nil }
func (logOnly) Pending(string) []chain.Revocation           { return nil }
func (logOnly) Unproven(context.Context) ([]cid.Cid, error) { return nil, nil }

func (logOnly) AddPending(context.Context, string, []chain.Revocation) error {
	return errors.ErrUnsupported
}

func (logOnly) Trace(context.Context, []cid.Cid, int) ([]cid.Cid, []chain.SignedKey, error) {
	return nil, nil, errors.ErrUnsupported
}

func (l logOnly) Take(ctx context.Context, bundles [][]byte, terms Terms) []Receipt {
	receipts := make([]Receipt, len(bundles))
	for i, bundle := range bundles {
		receipts[i] = l.Receive(ctx, bundle, terms.FromConfigured)
	}
	return receipts
}
