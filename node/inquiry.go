package node

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
)

// mustAskPeers reports whether a verdict needs more than the node's own revocations.
func (c *call) mustAskPeers(s exchange.Standing) bool {
	// A daemon hears of revocations from its configured peers. Anyone else has to ask.
	hasOthers := len(c.options.Peers) > 0 || s.HasPeers && !c.serving.Load()
	return s.IsBehind || s.HasPending || isStale(s, c.maxStaleness()) || hasOthers && c.isOnline()
}

// peerAnswers is what the peers said of some keys, and how the node stood before it asked.
type peerAnswers struct {
	exchange.Findings
	exchange.Standing
	isStale   bool // and no configured peer made up for that
	unvouched []string
}

// askPeers asks whoever may know more than the node. With no session it asks nobody.
func (c *call) askPeers(ctx context.Context, session *exchange.Session, keys []chain.SignedKey) peerAnswers {
	q := peerAnswers{Standing: c.standing()}
	q.isStale = isStale(q.Standing, c.maxStaleness())
	if session == nil {
		if q.IsBehind {
			q.Silent = []string{"a configured peer"}
		}
		return q
	}
	ctx, cancel := c.withTimeout(ctx)
	defer cancel()
	if len(keys) > 0 {
		q.Findings = session.Confirm(ctx, exchange.Inquiry{
			Keys: keys, AsksAll: q.isStale, NeedsGiven: !q.HasPeers && c.maxStaleness() > 0, IsRevoked: c.holdsRevocationOf,
			Take: func(bundle []byte, isLasting bool) exchange.Receipt {
				return c.takeAnswer(ctx, keys, bundle, isLasting)
			},
		})
	}
	if len(q.Silent) > 0 {
		c.timedOut.Store(true)
	}
	if q.unvouched = session.Unvouched(); !c.serving.Load() { // only now has it met its peers
		q.HasPeers = c.standing().HasPeers
	}
	if q.AnsweredAt.After(q.LevelAt) { // for these keys, that is as good as being level
		q.LevelAt = q.AnsweredAt
	}
	q.isStale = q.isStale && q.HasPeers && q.AnsweredAt.IsZero()
	return q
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
	for i, t := range loaded.Authentic() {
		if i == 0 {
			tip = t.CID.String()
		}
		if by := cmp.Or(c.pendingAgainst(t.SignedKey(), t.CID), q.Doubted[t.SignedKey()]); by.Defined() {
			d.problems = append(d.problems, unknown(t.CID.String(), "it is said to be revoked by %s, which this node could not get or check yet", by)...)
		}
	}
	if len(q.Silent) > 0 {
		d.problems = append(d.problems, unknown(tip, "%s may have revocations that this node lacks, and did not say whether they touch this chain", strings.Join(q.Silent, " and "))...)
	}
	switch bound := c.maxStaleness(); {
	case !q.isStale:
	case q.LevelAt.IsZero():
		d.problems = append(d.problems, unknown(tip, "this node has never been level with a configured peer, and max-staleness is %s", bound)...)
	default:
		d.problems = append(d.problems, unknown(tip, "this node was last level with a configured peer %s ago, and max-staleness is %s", time.Since(q.LevelAt).Round(time.Millisecond), bound)...)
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
