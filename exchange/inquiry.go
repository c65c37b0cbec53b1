package exchange

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
)

// Inquiry asks whether some tokens are revoked.
type Inquiry struct {
	Keys []chain.SignedKey
	// AsksAll has every configured peer asked. Otherwise only those are that may know more than the node.
	AsksAll bool
	// Sources, if any, are peer IDs. With AsksAll, one answer is then not enough: the inquiry goes on until the
	// answers speak for each of them as of Since, or later.
	Sources []string
	Since   time.Time
	// NeedsGiven counts a peer that was given for the session as silent even if it cannot be dialled.
	NeedsGiven bool
	// IsRevoked spares fetching what the node has already.
	IsRevoked func(chain.SignedKey) bool
	// Take gets each bundle, one at a time. isLasting is true of a configured peer's own revocation.
	Take func(bundle []byte, isLasting bool) Receipt
}

// Findings is what an inquiry left open.
type Findings struct {
	// Silent are the configured or named peers that may know more than the node, and did not answer.
	Silent []string
	// Doubted are keys that such a peer calls revoked, with a revocation that could not be taken.
	Doubted map[chain.SignedKey]cid.Cid
	// MustRefetch is true if a supplier did not vouch for its blocks, which must then not be used. The
	// session takes no more from it.
	MustRefetch bool
	// AnsweredAt is when a configured peer was asked that answered in full, or zero.
	AnsweredAt time.Time
	// AnsweredFor is as of when those answers speak for each of the inquiry's sources, if they do.
	AnsweredFor map[string]time.Time
}

// Confirm puts an inquiry to the session's suppliers, to the peers that were named for it, and to the
// configured ones that may be ahead. It is not bound by the session's context, which fetching may have used up.
func (s *Session) Confirm(ctx context.Context, inquiry Inquiry) Findings {
	n := s.network
	q := inquirer{Session: s, Inquiry: inquiry, started: time.Now()}
	q.Doubted = map[chain.SignedKey]cid.Cid{}
	q.AnsweredFor = map[string]time.Time{}
	holders := map[peer.ID]bool{}
	for _, key := range inquiry.Keys {
		for _, holder := range n.revocations.HoldersAgainst(key, cid.Undef) {
			holders[holder.Peer] = true
		}
	}
	untilAnswered, answered := context.WithCancel(ctx) // for peers of which any one will do
	defer answered()
	q.answered = answered
	var queries sync.WaitGroup
	for _, info := range s.named {
		isGiven := !n.isConfigured(info.ID) || slices.Contains(s.given, info.ID)
		if isGiven || n.revocations.MayBeAhead(info.ID) || holders[info.ID] || s.suppliers[info.ID] != nil {
			queries.Go(func() { q.connectAndAsk(ctx, info, isGiven) })
		} else if inquiry.AsksAll {
			queries.Go(func() { q.connectAndAsk(untilAnswered, info, false) })
		}
	}
	for id := range s.suppliers {
		if !slices.ContainsFunc(s.named, func(p peer.AddrInfo) bool { return p.ID == id }) {
			queries.Go(func() { q.ask(ctx, id, false) })
		}
	}
	queries.Wait()
	for id, supplier := range s.suppliers {
		if supplier.hasFailed {
			q.MustRefetch = true
			s.exclude(id)
		}
	}
	return q.Findings
}

type inquirer struct {
	*Session
	Inquiry
	started  time.Time
	answered func()

	mutex sync.Mutex // also makes calls to Take one at a time
	Findings
}

func (q *inquirer) connectAndAsk(ctx context.Context, info peer.AddrInfo, isGiven bool) {
	n := q.network
	// Read first: once the peer is no longer ahead, the node has what it would have said.
	mustAnswer := isGiven || n.revocations.MayBeAhead(info.ID)
	err := q.connectToAsk(ctx, info, mustAnswer)
	if errors.Is(err, errUnreachable) {
		mustAnswer = n.serves() && n.revocations.MayBeAhead(info.ID) || q.NeedsGiven && slices.Contains(q.given, info.ID)
	}
	if supplier := q.suppliers[info.ID]; err != nil && supplier != nil {
		supplier.hasFailed = supplier.hasFailed || n.revocations.DialectOf(info.ID) != revocation.BitswapOnly
	}
	if err == nil && q.ask(ctx, info.ID, true) || !mustAnswer {
		return
	}
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.Silent = append(q.Silent, info.ID.String())
}

// ask reports whether the peer answered, or has nothing to answer.
func (q *inquirer) ask(ctx context.Context, id peer.ID, isTrusted bool) (answered bool) {
	n, supplier := q.network, cmp.Or(q.suppliers[id], &supplier{})
	if n.revocations.DialectOf(id) == revocation.BitswapOnly {
		return true
	}
	if supplier.hasFailed || q.excluded[id] == excludedAsSilent {
		return false
	}
	asker := n.revocations.Ask(id, q.answerTimeout)
	asked, keys := q.started, q.Keys
	wantsAges := len(q.Sources) > 0 && n.isConfigured(id)
	if len(supplier.vouched) > 0 && !wantsAges { // a trace has no ages
		asked = supplier.tracedAt
		keys = slices.DeleteFunc(slices.Clone(keys), func(key chain.SignedKey) bool { return supplier.vouched[key] })
	}
	asking, stop := n.liveness.untilSilent(ctx, id)
	defer stop()
	reply, err := asker.Claims(asking, keys, wantsAges)
	if err != nil {
		n.options.Logger.Log(ctx, n.noAnswerLogLevel(), "a peer did not answer about revocations", "peer", id, "error", err)
	}
	if supplier.hasFailed = err != nil; err != nil && !errors.Is(err, revocation.ErrBehind) {
		return false
	}
	doubted := q.takeClaimed(ctx, asker, append(reply.Claims, supplier.claims...), isTrusted, n.isConfigured(id))
	supplier.hasFailed = supplier.hasFailed || len(doubted) > 0
	q.mutex.Lock()
	defer q.mutex.Unlock()
	if isTrusted {
		maps.Copy(q.Doubted, doubted)
	}
	if err == nil && n.isConfigured(id) {
		q.noteAnswer(id, asked, reply.LevelWith)
	}
	return err == nil
}

// noteAnswer records a configured peer's full answer, and stops asking others once that is enough. It needs the mutex.
func (q *inquirer) noteAnswer(from peer.ID, asked time.Time, levelWith map[peer.ID]time.Time) {
	if asked.After(q.AnsweredAt) {
		q.AnsweredAt = asked
	}
	isEnough := true
	for _, source := range q.Sources {
		id, _ := peer.Decode(source) // nobody speaks for one that is no ID
		at := levelWith[id]
		if id == from {
			at = asked
		}
		if at.After(q.AnsweredFor[source]) {
			q.AnsweredFor[source] = at
		}
		isEnough = isEnough && !q.AnsweredFor[source].Before(q.Since)
	}
	if isEnough {
		q.answered()
	}
}

// takeClaimed returns the keys against which a claim stands that could not be settled.
func (q *inquirer) takeClaimed(ctx context.Context, asker revocation.Asker, claims []revocation.Claim, isTrusted, isConfigured bool) map[chain.SignedKey]cid.Cid {
	position, doubted := map[chain.SignedKey]int{}, map[chain.SignedKey]cid.Cid{}
	for i := 0; i < len(q.Keys) && len(claims) > 0; i++ {
		position[q.Keys[i]] = i + 1
	}
	// A bundle brings the tokens above its target, which other callers can use at once. So go from the root down.
	slices.Reverse(claims) // those without a key came in the keys' order
	slices.SortStableFunc(claims, func(a, b revocation.Claim) int { return position[b.Key] - position[a.Key] })
	mostFailures := 1 // after that, the rest are doubted without being fetched
	if isTrusted {
		mostFailures = 4 // it may be asked about many chains at once
	}
	fetched, failures := 0, 0
	for _, claim := range claims {
		namesKey := claim.Key != chain.SignedKey{}
		if namesKey && (position[claim.Key] == 0 || q.IsRevoked(claim.Key)) {
			continue
		}
		var bundle []byte
		receipt := Deferred
		if fetched++; failures < mostFailures && fetched <= len(q.Keys)+mostFailures {
			bundle, _ = asker.Bundle(ctx, claim.By) // without it, the claim stands
		}
		if len(bundle) > 0 {
			q.mutex.Lock()
			receipt = q.Take(bundle, isConfigured && claim.IsOwn)
			q.mutex.Unlock()
		}
		keys := []chain.SignedKey{claim.Key}
		switch {
		case namesKey && (q.IsRevoked(claim.Key) || !isConfigured && receipt != Deferred), !namesKey && receipt != Deferred:
			continue
		case !namesKey:
			keys = possibleKeys(bundle, q.Keys)
		}
		for _, key := range keys {
			if !q.IsRevoked(key) {
				doubted[key] = claim.By
			}
		}
		failures++
	}
	return doubted
}

// possibleKeys returns those of some keys that a bundle may be about: all, if it does not show which.
func possibleKeys(bundle []byte, keys []chain.SignedKey) []chain.SignedKey {
	effects := revocation.PossibleEffects(bundle)
	named := slices.DeleteFunc(slices.Clone(keys), func(key chain.SignedKey) bool {
		return !slices.ContainsFunc(effects, func(r chain.Revocation) bool { return r.Key == key })
	})
	if len(named) == 0 {
		return keys
	}
	return named
}

// noAnswerLogLevel keeps a daemon from logging a line for every verdict, which says it anyway.
func (n *Network) noAnswerLogLevel() slog.Level {
	if n.serves() {
		return slog.LevelDebug
	}
	return slog.LevelWarn
}

// Inquire asks whether any of the keys is revoked, and hands each bundle that it gets to take. It asks
// the peers that supplied blocks and, with named set, the session's configured and given ones too.
//
// Deprecated: It does not say who failed to answer. Use [Session.Confirm].
func (s *Session) Inquire(ctx context.Context, keys []chain.SignedKey, named bool, take func(bundle []byte)) {
	if all := s.named; !named {
		s.named = nil
		defer func() { s.named = all }()
	}
	s.Confirm(ctx, Inquiry{Keys: keys, AsksAll: true, IsRevoked: func(chain.SignedKey) bool { return false }, Take: func(bundle []byte, _ bool) Receipt {
		take(bundle)
		return Stored
	}})
}
