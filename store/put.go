package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// Entry is what to keep of one chain, as [chain.Chain.Holdings] gives it.
type Entry struct {
	Tokens      []*chain.Token // each after its links
	Revocations []chain.Revocation
	Payloads    []chain.Block
	// Root, if defined, is a tip. It is kept with all that it reaches until it is removed.
	Root cid.Cid
	// Subject, if set, is the principal from which the UCAN 1.0 delegations among the tokens form a valid line.
	// A search then finds them before any stranger's.
	Subject string
	// Cached lets [Store.Trim] drop the tokens, unless a tip or revocation comes to need them.
	Cached bool
	// FromStranger, with Cached, lets it drop the revocations too, each after its targets. Until a tip
	// needs one of those, they are in force but not the store's own.
	FromStranger bool
}

// Added is what a write stored that was not there before.
type Added struct {
	Tokens      []cid.Cid
	Revocations []cid.Cid // that became the store's own
}

// Put stores entries, and returns once they are on disk. After an error or a crash some may be stored,
// but never a token without its indexes, a tip without its parents or a revocation without its effect.
// If a token is more than a transaction holds, none is stored and the error is a [*chain.Problem].
func (s *Store) Put(ctx context.Context, entries ...Entry) (added Added, err error) {
	for _, entry := range entries { // all first, or a token might be kept without the revocation that came with it
		if err := entry.checkCapacity(); err != nil {
			return Added{}, err
		}
	}
	added, err = s.putEntries(ctx, entries)
	if !errors.Is(err, ErrDiskFull) {
		return added, err
	}
	// The revocations may fit where the chains that came with them do not.
	revocations := slices.DeleteFunc(slices.Clone(entries), Entry.revokesNothing)
	if len(revocations) == 0 || len(revocations) == len(entries) {
		return Added{}, err
	}
	if added, err = s.putEntries(ctx, revocations); err != nil {
		return Added{}, err
	}
	rest, err := s.putEntries(ctx, entries) // which needs no room if the chains are stored already
	if err != nil {
		return Added{}, fmt.Errorf("the revocations are stored, but not the other tokens: %w", err)
	}
	added.Tokens = append(added.Tokens, rest.Tokens...)
	added.Revocations = append(added.Revocations, rest.Revocations...)
	return added, nil
}

func (e Entry) revokesNothing() bool { return len(e.Revocations) == 0 }

func (s *Store) putEntries(ctx context.Context, entries []Entry) (added Added, err error) {
	err = s.write(ctx, func(w *writer) error {
		w.hasChains = slices.ContainsFunc(entries, Entry.revokesNothing)
		// What an earlier try left may be on no standby yet. A commit waits for all that came before it.
		w.mustCommit = w.lease != nil && slices.ContainsFunc(entries, func(e Entry) bool { return !e.Cached })
		w.prefetchPresence(entries)
		for _, entry := range entries {
			w.putEntry(entry)
		}
		added = w.added
		return nil
	})
	if err != nil {
		return Added{}, err
	}
	return added, nil
}

func (w *writer) putEntry(entry Entry) {
	for _, payload := range entry.Payloads {
		if fitsKey(payload.CID) {
			w.spare(payload.CID)
			w.add(cidKey(payloadSpace, payload.CID), payload.Data)
			w.commitIfFull()
		}
	}
	tokens := entry.Tokens
	if entry.Cached && len(entry.Revocations) > 0 { // a cached token must never be there without its revocation
		tokens = slices.Clone(tokens)
		slices.Reverse(tokens)
	}
	for _, t := range tokens {
		if entry.Cached && w.wasRevocationEvicted(t.SignedKey()) {
			continue
		}
		w.spare(t.CID)
		w.makeRoom(t, entry.Revocations)
		isNew := w.putToken(t, entry.Cached)
		w.putLine(t, entry.Subject)
		if len(t.Revokes) > 0 {
			effects := slices.DeleteFunc(slices.Clone(entry.Revocations), func(r chain.Revocation) bool { return r.By != t.CID })
			if len(effects) > 0 && entry.Cached && entry.FromStranger {
				w.cacheRevocation(t, effects, entry.Tokens, isNew)
			} else if len(effects) > 0 {
				w.putRevocation(t.CID, effects)
			}
		}
		for _, effect := range w.store.effects.cachedAgainst(t.SignedKey()) {
			if w.spare(effect.By); !entry.Cached {
				w.promoteRevocation(effect.By)
			}
		}
		w.commitIfFull()
	}
	if entry.Root.Defined() && w.add(cidKey(tipSpace, entry.Root), nil) {
		w.totals.Roots++
	}
}

func (w *writer) putToken(t *chain.Token, cached bool) (isNew bool) {
	if !w.add(cidKey(tokenSpace, t.CID), t.Data) {
		return false
	}
	for _, key := range indexKeys(t) {
		w.put(key, nil)
	}
	if w.totals.Tokens == 0 { // so no earlier release has indexed any
		w.totals.Index = byPrincipal
	}
	w.totals.Tokens++
	w.added.Tokens = append(w.added.Tokens, t.CID)
	if cached {
		w.addToCache(t.CID, t.SignedKey(), int64(len(t.Data)))
	}
	return true
}

// spare keeps a collection in progress away from a block that its marking may have missed.
func (w *writer) spare(c cid.Cid) {
	if w.store.spared != nil {
		w.store.spared.Add(c)
	}
	if w.lease != nil && w.lease.mustSpare {
		w.lease.spared = append(w.lease.spared, c.KeyString())
	}
}

// prefetchPresence spares a shared store a round trip for each key that putEntry asks about.
func (w *writer) prefetchPresence(entries []Entry) {
	if w.lease == nil {
		return
	}
	var keys []string
	for _, entry := range entries {
		keys = append(keys, cidKey(tipSpace, entry.Root))
		for _, payload := range entry.Payloads {
			keys = append(keys, cidKey(payloadSpace, payload.CID))
		}
		for _, t := range entry.Tokens {
			keys = append(keys, cidKey(tokenSpace, t.CID))
		}
		for _, effect := range entry.Revocations {
			keys = append(keys, cidKey(loggedSpace, effect.By), cidKey(unprovenSpace, effect.By), effectKey(effect, entry.FromStranger))
		}
	}
	w.fail(w.lease.prefetchPresence(keys...))
}

// Remove makes tokens no longer tips, all or none. They stay until [Store.Collect] finds that nothing
// needs them. A revocation keeps its effect.
func (s *Store) Remove(ctx context.Context, tips ...cid.Cid) error {
	return s.write(ctx, func(w *writer) error {
		for _, tip := range tips {
			if (!fitsKey(tip) || !w.has(cidKey(tipSpace, tip))) && w.err == nil {
				return fmt.Errorf("the tip %s is %w; only a token that was imported as a tip can be removed", tip, ErrNotFound)
			}
		}
		for _, tip := range tips {
			w.deleteTip(tip)
		}
		return nil
	})
}

func (w *writer) deleteTip(tip cid.Cid) {
	if key := cidKey(tipSpace, tip); w.has(key) {
		w.delete(key)
		w.totals.Roots--
		w.commitIfFull()
	}
}
