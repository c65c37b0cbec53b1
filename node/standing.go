package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node/internal/freshness"
)

// standing is how the node's revocations stand against its configured peers'. With sources, LevelAt is that of
// the one that it was level with longest ago. Read it before a chain is judged: what stops being pending
// afterwards is then in force by the time that it matters.
func (n *Node) standing() exchange.Standing {
	// The ages come first, since they rest on what is pending from then on.
	sources := *n.sourceIDs.Load()
	levelWithSources := oldestOf(sources, n.levelWith)
	s := exchange.Standing{IsReady: true}
	switch network := n.network.Load(); {
	case network == nil:
		s.HasPeers = len(n.peerIDs) > len(n.bitswapOnly)
	case n.serving.Load():
		s = network.Standing()
	default:
		s.HasPeers = slices.ContainsFunc(n.peerIDs, network.MayHaveRevocations)
	}
	s.LevelAt = freshness.Later(s.LevelAt, n.savedLevelAt)
	s.HasPending = s.HasPending || n.store.PendingCount() > 0
	if len(sources) > 0 {
		s.HasPeers = true
		// They are read again, since a pending revocation that a relay stops naming takes the ages with it.
		s.LevelAt = freshness.Earlier(levelWithSources, oldestOf(sources, n.levelWith))
	}
	return s
}

// levelWith returns when the node was last level with a source, in this run or an earlier one.
func (n *Node) levelWith(source string) time.Time {
	at := n.saved.Sources[source]
	if network := n.network.Load(); network != nil {
		at = freshness.Later(at, network.LevelWith(source))
	}
	return at
}

// oldestOf returns the earliest of the sources' times, or zero if there is no source.
func oldestOf(sources []string, timeOf func(source string) time.Time) (oldest time.Time) {
	for i, source := range sources {
		if i == 0 {
			oldest = timeOf(source)
		} else {
			oldest = freshness.Earlier(oldest, timeOf(source))
		}
	}
	return oldest
}

func (n *Node) isStale(s exchange.Standing, bound time.Duration) bool {
	return s.HasPeers && bound > 0 && n.clock.Age(s.LevelAt) > bound
}

// StalenessBound is the shortest max_staleness in force, counting the guard's if it has origins, or zero.
func (n *Node) StalenessBound() time.Duration {
	bound, guards := n.config.Verify.MaxStaleness.Duration, n.config.Guard.MaxStaleness.Duration
	if len(n.config.Guard.Origins) > 0 && guards > 0 && (bound == 0 || guards < bound) {
		return guards
	}
	return bound
}

// Ready returns why the node should not be asked for verdicts now, or nil. The error names no path or peer.
func (n *Node) Ready() error {
	s, bound := n.standing(), n.StalenessBound()
	if n.isStale(s, bound) {
		n.dropReplicasFromSources(context.Background()) // one may have started since
		s = n.standing()
	}
	whom := "a configured peer"
	if len(*n.sourceIDs.Load()) > 0 {
		whom = "one of network.sources"
	}
	switch {
	case n.Health() != nil:
		return errors.New("the store takes no writes, so the node cannot take revocations; see the log")
	case n.store.Sync(context.Background()) != nil:
		return errors.New("the database cannot be used; see the log")
	case !s.IsReady:
		return errors.New("a configured peer may have revocations that the node has not taken yet")
	case n.isStale(s, bound):
		return fmt.Errorf("the node has not been level with %s for over %s "+
			"(verify.max_staleness or guard.max_staleness)",
			whom, bound)
	}
	return n.checkNonces()
}

func (c *call) maxStaleness() time.Duration {
	return cmp.Or(c.options.MaxStaleness, c.config.Verify.MaxStaleness.Duration)
}

// doubt is why the node may be missing a revocation of a chain.
type doubt struct {
	asOf     chain.AsOf
	problems []Problem
	// unvouched explains a chain that is incomplete because a supplier's blocks were dropped.
	unvouched []Problem
	// claimed are the keys that a peer calls revoked, with a revocation that could not be taken.
	claimed map[chain.SignedKey]cid.Cid
}

func asOf(s exchange.Standing) chain.AsOf { return chain.AsOf{Applies: s.HasPeers, Time: s.LevelAt} }

// markDoubt keeps a verdict from being valid in spite of a doubt.
func (d doubt) markDoubt(verdict *Verdict) {
	if verdict.RevocationsAsOf = d.asOf; !d.asOf.Applies {
		verdict.RevocationsAsOf = chain.AsOf{}
	}
	problems := d.problems
	if verdict.Status == Incomplete {
		problems = d.unvouched
	}
	if verdict.Status != Invalid && len(problems) > 0 {
		verdict.Status, verdict.Problems = Incomplete, append(verdict.Problems, problems...)
	}
}
