package node

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node/internal/freshness"
)

// mustAskPeers reports whether a verdict needs more than the node's own revocations.
func (c *call) mustAskPeers(s exchange.Standing) bool {
	// A daemon hears of revocations from its configured peers. Anyone else has to ask.
	hasOthers := len(c.options.Peers) > 0 || s.HasPeers && !c.serving.Load()
	return s.IsBehind || s.HasPending || c.isStale(s, c.maxStaleness()) || hasOthers && c.isOnline()
}

// peerAnswers is what the peers said of some keys, and how the node stood before it asked.
type peerAnswers struct {
	exchange.Findings
	exchange.Standing
	isStale   bool   // and no answer made up for that
	staleWith string // whom the node was level with too long ago
	unvouched []string
	// freshSources are those that count as within the bound by the node's own ages, with no answer to say so too.
	freshSources map[string]time.Time
}

// askPeers asks whoever may know more than the node. With no session it asks nobody.
func (c *call) askPeers(ctx context.Context, session *exchange.Session, keys []chain.SignedKey) peerAnswers {
	bound := c.maxStaleness()
	if c.isStale(c.standing(), bound) {
		c.dropReplicasFromSources(ctx) // one may have started since
	}
	// The times are read before the peers are asked: a later one may rest on a revocation that is not looked at.
	levelWith := map[string]time.Time{}
	var staleSources []string
	sources := *c.sourceIDs.Load()
	for _, source := range sources {
		levelWith[source] = c.levelWith(source)
		if bound > 0 && c.clock.Age(levelWith[source]) > bound {
			staleSources = append(staleSources, source)
		}
	}
	since := time.Now().Add(-bound)
	q := peerAnswers{Standing: c.standing(), staleWith: "a configured peer"}
	q.isStale = c.isStale(q.Standing, bound)
	if session == nil && q.IsBehind {
		q.Silent = []string{"a configured peer"}
	}
	if session != nil {
		c.confirm(ctx, session, &q, exchange.Inquiry{
			Keys: keys, AsksAll: q.isStale || len(staleSources) > 0, Sources: staleSources, Since: since,
			NeedsGiven: !q.HasPeers && bound > 0,
		})
	}

	// For these keys, an answer is as good as being level.
	if len(sources) == 0 {
		q.LevelAt = freshness.Later(q.LevelAt, q.AnsweredAt)
		q.isStale = q.isStale && q.HasPeers && q.AnsweredAt.IsZero()
		return q
	}
	q.LevelAt = oldestOf(sources, func(id string) time.Time {
		return freshness.Later(levelWith[id], q.AnsweredFor[id])
	})
	q.freshSources = maps.Clone(levelWith)
	maps.DeleteFunc(q.freshSources, func(id string, _ time.Time) bool {
		return bound == 0 || slices.Contains(staleSources, id) || !q.AnsweredFor[id].Before(since)
	})
	staleSources = slices.DeleteFunc(staleSources, func(id string) bool { return !q.AnsweredFor[id].Before(since) })
	q.isStale = len(staleSources) > 0
	q.staleWith = "the source " + strings.Join(staleSources, " and the source ")
	return q
}

// confirm puts an inquiry to the peers, and adds what they said to q.
func (c *call) confirm(ctx context.Context, session *exchange.Session, q *peerAnswers, inquiry exchange.Inquiry) {
	ctx, cancel := c.withTimeout(ctx)
	defer cancel()
	inquiry.IsRevoked = c.holdsRevocationOf
	inquiry.Take = func(bundle []byte, isLasting bool) exchange.Receipt {
		return c.takeAnswer(ctx, inquiry.Keys, bundle, isLasting)
	}
	if len(inquiry.Keys) > 0 {
		q.Findings = session.Confirm(ctx, inquiry)
	}
	if len(q.Silent) > 0 {
		c.timedOut.Store(true)
	}
	q.unvouched = session.Unvouched()
	if !c.serving.Load() { // only now has it met its peers
		q.HasPeers = c.standing().HasPeers
	}
}

func (c *call) holdsRevocationOf(key chain.SignedKey) bool {
	by, _ := c.store.RevocationOf(key)
	c.mutex.RLock()
	defer c.mutex.RUnlock()
	return by.Defined() || c.revoked[key].Defined()
}

// doubtOf must come before the chain is judged for the last time.
func (c *call) doubtOf(loaded *chain.Chain, q peerAnswers) doubt {
	d, tip := doubt{asOf: asOf(q.Standing), claimed: q.Doubted}, ""
	unknown := func(name, format string, args ...any) []Problem {
		return []Problem{{Code: chain.RevocationsUnknown, CID: name, Message: fmt.Sprintf(format, args...)}}
	}
	tokens := loaded.Authentic()
	if len(tokens) > 0 {
		tip = tokens[0].CID.String()
	}
	lookAtPending := func() {
		for _, t := range tokens {
			if by := cmp.Or(c.pendingAgainst(t.SignedKey(), t.CID), q.Doubted[t.SignedKey()]); by.Defined() {
				d.problems = append(d.problems, unknown(t.CID.String(),
					"it is said to be revoked by %s, which this node could not get or check yet", by)...)
			}
		}
	}
	lookAtPending()
	// This comes after the look at what is pending. An age may have rested on what was dropped before that look.
	for _, source := range slices.Sorted(maps.Keys(q.freshSources)) {
		if at := c.levelWith(source); at.Before(q.freshSources[source]) && c.clock.Age(at) > c.maxStaleness() {
			d.problems = append(d.problems, unknown(tip, "this node no longer counts as level with the source %s, "+
				"since a relay has stopped naming a pending revocation", source)...)
		}
	}
	if len(q.freshSources) > 0 && len(d.problems) == 0 { // a dropped age may have come back, with its revocation
		lookAtPending()
	}
	if len(q.Silent) > 0 {
		d.problems = append(d.problems, unknown(tip, "%s may have revocations that this node lacks, and did not say whether they touch this chain", strings.Join(q.Silent, " and "))...)
	}
	switch bound := c.maxStaleness(); {
	case !q.isStale:
	case q.LevelAt.IsZero():
		d.problems = append(d.problems, unknown(tip, "this node has never been level with %s, and max-staleness is %s",
			q.staleWith, bound)...)
	case !freshness.IsTrusted(q.LevelAt):
		d.problems = append(d.problems, unknown(tip, "this node cannot tell how long ago it was level with %s, "+
			"since that was before the machine or this release started, and max-staleness is %s", q.staleWith, bound)...)
	default:
		d.problems = append(d.problems, unknown(tip, "this node was last level with %s %s ago, and max-staleness is %s",
			q.staleWith, c.clock.Age(q.LevelAt).Round(time.Millisecond), bound)...)
	}
	if len(q.unvouched) > 0 {
		d.unvouched = unknown(tip, "%s sent tokens but did not show that they are not revoked, so those were dropped", strings.Join(q.unvouched, " and "))
	}
	return d
}

func (n *Node) pendingAgainst(key chain.SignedKey, token cid.Cid) cid.Cid {
	if network := n.network.Load(); network != nil {
		if by := network.PendingAgainst(key, token); by.Defined() {
			return by
		}
	}
	if pending := n.store.PendingAbout(key, token); len(pending) > 0 {
		return pending[0].By
	}
	return cid.Undef
}
