package node

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/store"
)

// ledger is the node's side of exchanging revocations.
type ledger struct{ *Node }

func (l ledger) After(ctx context.Context, text string, limit int) ([]exchange.LogEntry, error) {
	var cursor store.Cursor
	_ = json.Unmarshal([]byte(text), &cursor) // anything else means the start
	var entries []exchange.LogEntry
	for len(entries) < limit {
		next, moved, err := l.store.NextRevocation(ctx, cursor)
		if err != nil || !next.Defined() {
			return entries, err
		}
		cursor = moved
		t, err := l.store.Token(ctx, next)
		if errors.Is(err, store.ErrNotFound) { // lost to damage, which must not hide the rest
			continue
		} else if err != nil {
			return nil, err
		}
		encoded, err := json.Marshal(cursor)
		if err != nil {
			return nil, err
		}
		entries = append(entries, exchange.LogEntry{CID: next, Targets: t.Revokes, Cursor: string(encoded)})
	}
	return entries, nil
}

func (l ledger) About(ctx context.Context, keys []chain.SignedKey) ([]cid.Cid, error) {
	var revocations []cid.Cid
	for _, key := range keys {
		by, err := l.store.RevokedBy(ctx, key)
		if err != nil {
			return nil, err
		}
		if by.Defined() && !slices.Contains(revocations, by) {
			revocations = append(revocations, by)
		}
	}
	return revocations, nil
}

func (l ledger) Bundle(ctx context.Context, revocation cid.Cid) ([]byte, error) {
	if known, err := l.store.HasRevocation(ctx, revocation); !known {
		return nil, errors.Join(err, store.ErrNotFound)
	}
	var car bytes.Buffer
	err := l.Export(ctx, &car, Selection{Tips: []cid.Cid{revocation}, Partial: true}, Options{Offline: true})
	return car.Bytes(), err
}

func (l ledger) Wants(ctx context.Context, entry exchange.LogEntry, fromConfigured bool) (bool, error) {
	known, err := l.store.HasRevocation(ctx, entry.CID)
	return !known && entry.CID.Defined() && (fromConfigured || l.holdsAll(ctx, entry.Targets)), err
}

func (l ledger) Receive(ctx context.Context, data []byte, fromConfigured bool) exchange.Receipt {
	rules, err := l.rules(Options{})
	if err != nil {
		return exchange.Deferred
	}
	entry, receipt := l.verifyRevocation(ctx, rules, data, func(t *chain.Token) bool {
		wanted, err := l.Wants(ctx, exchange.LogEntry{CID: t.CID, Targets: t.Revokes}, fromConfigured)
		return wanted || err != nil && fromConfigured
	})
	if receipt != exchange.Stored {
		return receipt
	}
	if !fromConfigured && !l.revokesAnew(ctx, entry.Revocations) { // or one token would be an endless supply
		return exchange.Skipped
	}
	if _, err := l.put(ctx, false, entry); err != nil {
		l.logger.Error("could not store a peer's revocation", "error", err)
		return exchange.Deferred
	}
	l.logger.Debug("stored a peer's revocation", "cid", entry.Tokens[len(entry.Tokens)-1].CID)
	return exchange.Stored
}

func (l ledger) Cursor(ctx context.Context, peer string) (string, error) {
	return l.store.PeerCursor(ctx, peer)
}

func (l ledger) SetCursor(ctx context.Context, peer, cursor string) error {
	return l.store.SetPeerCursor(ctx, peer, cursor)
}

// holdsAll reports whether a stranger may revoke these here: each is a stored token, and no revocation.
// Revoking one's own revocations could go on until the disk is full.
func (n *Node) holdsAll(ctx context.Context, targets []cid.Cid) bool {
	return len(targets) > 0 && !slices.ContainsFunc(targets, func(target cid.Cid) bool {
		t, err := n.store.Token(ctx, target)
		return err != nil || len(t.Revokes) > 0
	})
}

func (n *Node) revokesAnew(ctx context.Context, revocations []chain.Revocation) bool {
	return slices.ContainsFunc(revocations, func(r chain.Revocation) bool {
		by, _ := n.store.RevokedBy(ctx, r.Key) // if the store fails, so will the write, with its cause
		return !by.Defined()
	})
}

// verifyRevocation reads a peer's bundle. The receipt is Stored if the entry is ready to be. wanted is
// asked before any signature is checked.
func (n *Node) verifyRevocation(ctx context.Context, rules chain.Options, data []byte, wanted func(*chain.Token) bool) (store.Entry, exchange.Receipt) {
	p, err := bundle.Read(bytes.NewReader(data), rules) // read in place, so there is nothing to close
	if err != nil || len(p.Roots()) != 1 || p.IsReference() {
		return store.Entry{}, exchange.Refused
	}
	blocks, err := p.Blocks(ctx, p.Roots())
	if err != nil {
		return store.Entry{}, exchange.Refused
	}
	switch t, err := chain.Decode(blocks[0], rules.Limits); {
	case err != nil || len(t.Revokes) == 0:
		return store.Entry{}, exchange.Refused
	case !wanted(t):
		return store.Entry{}, exchange.Skipped
	}
	ctx, cancel := context.WithTimeout(ctx, n.config.Verify.Timeout.Duration)
	defer cancel()
	loaded, err := chain.Load(ctx, sources{p, n.store}, p.Roots()[0], rules)
	if err != nil {
		return store.Entry{}, exchange.Deferred
	}
	if tokens, revocations := loaded.Holdings(rules); len(tokens) > 0 {
		return store.Entry{Tokens: tokens, Revocations: revocations}, exchange.Stored
	}
	if verdict, err := loaded.Verify(ctx, rules); err != nil || hasCode(verdict, chain.NeedsRPC) || hasCode(verdict, chain.NotYetValid) {
		return store.Entry{}, exchange.Deferred
	}
	return store.Entry{}, exchange.Refused
}

// offer hands new revocations to the peers, when the node will not stay to gossip them.
func (c *call) offer(ctx context.Context, revocations []cid.Cid) {
	if len(revocations) == 0 || !c.isOnline() || c.serving.Load() && len(c.options.Peers) == 0 {
		return
	}
	var bundles [][]byte
	for _, revocation := range revocations {
		if data, err := (ledger{c.Node}).Bundle(ctx, revocation); err == nil {
			bundles = append(bundles, data)
		}
	}
	session, err := c.newSession(ctx)
	if err != nil {
		c.logger.Warn("the peers will hear of the revocation when this node runs as a daemon", "error", err)
		return
	}
	defer session.Close()
	session.Offer(ctx, bundles)
}
