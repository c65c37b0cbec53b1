package node

// Peers send revocations as bundles. This file checks those, and hands the ones that hold to the intake.

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node/internal/intake"
	"github.com/cacaonode/cacaonode/store"
)

// forAcceptedEarlier sets rules for what a configured peer or a backup holds. It was accepted by another
// clock and perhaps another release, and an effect is never taken back.
func forAcceptedEarlier(rules chain.Options) chain.Options {
	rules.AcceptedEarlier = true
	return rules
}

// forRevocations sets rules for deciding whether a revocation takes effect. That can only refuse more, so
// no caller's demands of a sign-in may stand in its way.
func forRevocations(rules chain.Options) chain.Options {
	rules.Lenient, rules.RootDomains, rules.MaxAge = true, nil, 0
	return rules
}

// needsPinnedKey is true of a token that another choice of pinned keys could make authentic.
func needsPinnedKey(d chain.Detail) bool {
	return d.Problem != nil && (d.Problem.Code == chain.Unsupported || d.Problem.Code == chain.BadSignature) &&
		chain.IsDID(d.Issuer) && !strings.HasPrefix(d.Issuer, "did:key:") && !strings.HasPrefix(d.Issuer, "did:pkh:")
}

func (l ledger) Wants(ctx context.Context, entry exchange.LogEntry, fromConfigured bool) (bool, error) {
	known, err := l.store.HasRevocation(ctx, entry.CID)
	if err != nil || known || !entry.CID.Defined() {
		return false, err
	}
	if fromConfigured {
		return true, nil
	}
	return l.intake.MayStrangerRevoke(ctx, entry.Targets)
}

func (l ledger) Receive(ctx context.Context, data []byte, fromConfigured bool) exchange.Receipt {
	return l.Take(ctx, [][]byte{data}, exchange.Terms{FromConfigured: fromConfigured, AskContracts: true})[0]
}

func (l ledger) Take(ctx context.Context, bundles [][]byte, terms exchange.Terms) []exchange.Receipt {
	entries, receipts := l.verifyRevocations(ctx, bundles, terms)
	var arrivals []intake.Arrival
	var places []int // of each arrival among the bundles
	for i, entry := range entries {
		if receipts[i] == exchange.Stored {
			arrivals = append(arrivals, intake.Arrival{From: senderOf(terms.FromConfigured), Entry: entry})
			places = append(places, i)
		}
	}
	result, err := l.intake.Take(ctx, arrivals...)
	if err != nil && ctx.Err() == nil {
		l.logger.Error("could not store a peer's revocation", "error", err)
	}
	for i, place := range places {
		switch {
		case err != nil:
			receipts[place] = exchange.Deferred
		case result.Fates[i] != intake.InForce:
			receipts[place] = exchange.Skipped
		}
	}
	return receipts
}

func senderOf(isConfigured bool) intake.Sender {
	if isConfigured {
		return intake.ConfiguredPeer
	}
	return intake.Stranger
}

// verifyRevocations checks bundles side by side if they may have to wait for an endpoint.
func (n *Node) verifyRevocations(ctx context.Context, bundles [][]byte, terms exchange.Terms) ([]store.Entry, []exchange.Receipt) {
	entries := make([]store.Entry, len(bundles))
	receipts := slices.Repeat([]exchange.Receipt{exchange.Deferred}, len(bundles))
	rules, err := n.rules(Options{Offline: !terms.AskContracts})
	if err != nil {
		return entries, receipts
	}
	if terms.FromConfigured {
		rules = forAcceptedEarlier(rules)
	}
	wanted := func(t *chain.Token) bool {
		if terms.FromConfigured {
			return true
		}
		mayRevoke, err := n.intake.MayStrangerRevoke(ctx, t.Revokes)
		return mayRevoke || err != nil // the intake asks again, and its failure has the bundle asked for later
	}
	var checks sync.WaitGroup
	for i, data := range bundles {
		check := func() { entries[i], receipts[i] = n.verifyRevocation(ctx, rules, data, wanted) }
		if rules.Contracts != nil {
			checks.Go(check)
		} else {
			check()
		}
	}
	checks.Wait()
	return entries, receipts
}

// takeAnswer keeps a peer's revocation, if it is about the tokens that were asked about. It counts in this
// call even if it cannot be stored.
func (c *call) takeAnswer(ctx context.Context, keys []chain.SignedKey, bundle []byte, isLasting bool) exchange.Receipt {
	rules := c.rules
	if isLasting {
		rules = forAcceptedEarlier(rules)
	}
	entry, receipt := c.verifyRevocation(ctx, rules, bundle, func(*chain.Token) bool { return true })
	isOffTopic := func(r chain.Revocation) bool { return !slices.Contains(keys, r.Key) }
	relevant := slices.DeleteFunc(slices.Clone(entry.Revocations), isOffTopic)
	if len(relevant) == 0 {
		return receipt
	}
	c.noteRevocations(relevant)
	arrival := intake.Arrival{From: senderOf(isLasting), Entry: entry, InUse: keys}
	if _, err := c.intake.Take(context.WithoutCancel(ctx), arrival); err != nil {
		c.logger.Warn("could not store a peer's revocation", "error", err)
	}
	return receipt
}

// verifyRevocation reads a peer's bundle. The receipt is Stored if the entry is ready to be, and Refused only
// if no answer, key, limit or later release could change that. wanted is asked before any signature is checked.
func (n *Node) verifyRevocation(ctx context.Context, rules chain.Options, data []byte, wanted func(*chain.Token) bool) (store.Entry, exchange.Receipt) {
	reading := rules
	reading.Limits.Input = min(len(data), rules.Limits.OrDefaults().Input) // so that gzip cannot unpack to more than was sent
	p, err := bundle.Read(bytes.NewReader(data), reading)                  // read in place, so there is nothing to close
	if err != nil || len(p.Roots()) != 1 || p.IsReference() {
		return store.Entry{}, exchange.Deferred
	}
	blocks, err := p.Blocks(ctx, p.Roots())
	if err != nil {
		return store.Entry{}, exchange.Deferred
	}
	switch t, err := chain.Decode(blocks[0], rules.Limits); {
	case err != nil:
		return store.Entry{}, exchange.Deferred
	case len(t.Revokes) == 0:
		return store.Entry{}, exchange.Refused
	case !wanted(t):
		return store.Entry{}, exchange.Skipped
	}
	ctx, cancel := context.WithTimeout(ctx, n.config.Verify.Timeout.Duration)
	defer cancel()
	rules = forRevocations(rules)
	contracts := &trackedContracts{Contracts: rules.Contracts}
	rules.Contracts = contracts
	var loaded *chain.Chain
	for _, source := range []chain.Source{p, sources{p, n.store}} { // the store may hold junk that the target names
		if loaded, err = chain.Load(ctx, source, p.Roots()[0], rules); err != nil {
			return store.Entry{}, exchange.Deferred
		}
		if tokens, effects := loaded.Holdings(rules); len(tokens) > 0 {
			return store.Entry{Tokens: tokens, Revocations: effects}, exchange.Stored
		}
		if len(loaded.Missing()) == 0 {
			break
		}
	}
	verdict, err := loaded.Verify(ctx, rules)
	if err != nil || contracts.wereNeeded || !hasCode(verdict, chain.BadSignature) && !hasCode(verdict, chain.PrincipalMismatch) ||
		hasCode(verdict, chain.MissingProof) || slices.ContainsFunc(loaded.Details(), needsPinnedKey) {
		return store.Entry{}, exchange.Deferred
	}
	return store.Entry{}, exchange.Refused
}

// trackedContracts notes that a verdict rested on a contract, whose "no" may be one endpoint's "not yet".
type trackedContracts struct {
	chain.Contracts
	wereNeeded bool
}

func (w *trackedContracts) Serves(chainID string) bool {
	w.wereNeeded = true
	return w.Contracts != nil && w.Contracts.Serves(chainID)
}

// announceRevocationsSince tells the peers if clean-up has made cached revocations the node's own.
func (n *Node) announceRevocationsSince(count int64) {
	if network := n.network.Load(); network != nil && n.store.RevocationCount() > count {
		network.Revoked(nil)
	}
}
