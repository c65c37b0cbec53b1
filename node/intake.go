package node

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/exchange/bundle"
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
	return !known && entry.CID.Defined() && (fromConfigured || l.mayStrangerRevoke(ctx, entry.Targets)), err
}

// mayStrangerRevoke is true if one target is imported here, or all are held and none is a revocation.
// Otherwise each revocation could bring in more tokens to revoke, until the disk is full.
func (n *Node) mayStrangerRevoke(ctx context.Context, targets []cid.Cid) bool {
	holdsAll := len(targets) > 0
	for _, target := range targets {
		t, err := n.store.Token(ctx, target)
		if err != nil {
			holdsAll = false
			continue
		}
		if imported, _ := n.store.IsImported(ctx, target); imported { // if the store fails, so would the write
			return true
		}
		holdsAll = holdsAll && len(t.Revokes) == 0
	}
	return holdsAll
}

func (l ledger) Receive(ctx context.Context, data []byte, fromConfigured bool) exchange.Receipt {
	return l.Take(ctx, [][]byte{data}, exchange.Terms{FromConfigured: fromConfigured, AskContracts: true})[0]
}

func (l ledger) Take(ctx context.Context, bundles [][]byte, terms exchange.Terms) []exchange.Receipt {
	receipts, entries := slices.Repeat([]exchange.Receipt{exchange.Deferred}, len(bundles)), make([]store.Entry, len(bundles))
	rules, err := l.rules(Options{Offline: !terms.AskContracts})
	if err != nil {
		return receipts
	}
	if terms.FromConfigured {
		rules = forAcceptedEarlier(rules)
	}
	var checks sync.WaitGroup
	for i, data := range bundles {
		check := func() {
			entries[i], receipts[i] = l.verifyRevocation(ctx, rules, data, func(t *chain.Token) bool {
				return terms.FromConfigured || l.mayStrangerRevoke(ctx, t.Revokes)
			})
		}
		if rules.Contracts != nil {
			checks.Go(check)
		} else {
			check()
		}
	}
	checks.Wait()
	var taken []store.Entry
	seenKeys := map[chain.SignedKey]bool{}
	for i, entry := range entries {
		if !terms.FromConfigured && receipts[i] == exchange.Stored { // only a token's first revocation, or a stranger could send any number
			if entry.Cached, entry.FromStranger = true, true; !l.revokesNewKey(entry.Revocations, seenKeys) {
				receipts[i] = exchange.Skipped
			}
		}
		if receipts[i] == exchange.Stored {
			taken = append(taken, entry)
		}
	}
	if taken == nil {
		return receipts
	}
	added, err := l.put(ctx, false, taken...)
	if err != nil && ctx.Err() == nil {
		l.logger.Error("could not store a peer's revocation", "error", err)
	}
	for i, entry := range entries {
		switch {
		case receipts[i] != exchange.Stored:
		case err != nil:
			receipts[i] = exchange.Deferred
		case !terms.FromConfigured && !slices.Contains(added.Revocations, entry.Tokens[len(entry.Tokens)-1].CID):
			receipts[i] = exchange.Skipped
		}
	}
	l.trim(ctx)
	return receipts
}

// revokesNewKey reports whether some effect is for a key that is neither revoked nor in seenKeys. It adds them all to seenKeys.
func (n *Node) revokesNewKey(effects []chain.Revocation, seenKeys map[chain.SignedKey]bool) (isNew bool) {
	for _, effect := range effects {
		by, _ := n.store.RevocationOf(effect.Key)
		isNew, seenKeys[effect.Key] = isNew || !by.Defined() && !seenKeys[effect.Key], true
	}
	return isNew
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

// trim holds the cache to its limit. No verdict depends on that, so a failure is only logged.
func (n *Node) trim(ctx context.Context) {
	before := n.store.RevocationCount()
	if err := n.store.Trim(ctx, int64(n.config.Cache.FetchedBytes)); err != nil && ctx.Err() == nil {
		n.logger.Warn("could not trim the cache", "error", err)
	}
	n.announceRevocationsSince(before)
}

// announceRevocationsSince tells the peers if clean-up has made cached revocations the node's own.
func (n *Node) announceRevocationsSince(count int64) {
	if network := n.network.Load(); network != nil && n.store.RevocationCount() > count {
		network.Revoked(nil)
	}
}
