package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/store"
)

// standing is how the node's revocations stand against its configured peers'. Read it before a chain is
// judged: what stops being pending afterwards is then in force by the time that it matters.
func (n *Node) standing() exchange.Standing {
	s := exchange.Standing{HasPeers: len(n.peerIDs) > 0, IsReady: true}
	if network := n.network.Load(); network != nil && n.serving.Load() {
		s = network.Standing()
	} else if network != nil {
		s.HasPeers = slices.ContainsFunc(n.peerIDs, network.MayHaveRevocations)
	}
	if s.LevelAt.IsZero() {
		s.LevelAt = n.savedLevelAt
	}
	s.HasPending = s.HasPending || n.store.PendingCount() > 0
	return s
}

// loadPeerState reads what earlier runs knew of the peers that are configured now.
func (n *Node) loadPeerState(ctx context.Context) {
	if n.peerIDs = exchange.PeerIDs(n.config.Network.Peers); len(n.peerIDs) == 0 {
		return
	}
	if identity, err := n.identity(); err == nil { // else starting the network says why
		self, _ := identity.ID()
		n.peerIDs = slices.DeleteFunc(n.peerIDs, func(id string) bool { return id == self }) // a fleet can share one list
	}
	for id, at := range n.store.LevelTimes(ctx) {
		if slices.Contains(n.peerIDs, id) && at.After(n.savedLevelAt) && at.Before(time.Now()) {
			n.savedLevelAt = at
		}
	}
}

// forgetFormerPeers drops what is pending on the word of a peer that is no longer configured. Being level
// with it and the place in its log rested on that, so they go first, in case it is configured again.
func (n *Node) forgetFormerPeers(ctx context.Context) error {
	former := map[string]bool{}
	for _, p := range n.store.Pending() {
		if p.Peer != "" && !slices.Contains(n.peerIDs, p.Peer) {
			former[p.Peer] = true
		}
	}
	for id := range former {
		times := n.store.LevelTimes(ctx)
		delete(times, id)
		if err := errors.Join(n.store.SetLevelTimes(ctx, times), n.store.SetPeerCursor(ctx, id, "")); err != nil {
			return err
		}
	}
	return n.store.DropPending(ctx, func(p store.Pending) bool { return former[p.Peer] })
}

// saveLevelTimes is for the next run. If it fails, that one only takes itself for staler than it is.
func (n *Node) saveLevelTimes(network *exchange.Network) {
	if latest := network.LevelTimes(); len(latest) > 0 {
		times := map[string]time.Time{}
		maps.Copy(times, n.store.LevelTimes(context.Background()))
		maps.Copy(times, latest)
		_ = n.store.SetLevelTimes(context.Background(), times)
	}
}

func isStale(s exchange.Standing, bound time.Duration) bool {
	// By the wall clock too, since the monotonic one stops while the machine sleeps.
	return s.HasPeers && bound > 0 && max(time.Since(s.LevelAt), time.Since(s.LevelAt.Round(0))) > bound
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
	switch s, bound := n.standing(), n.StalenessBound(); {
	case n.Health() != nil:
		return errors.New("the store takes no writes, so the node cannot take revocations; see the log")
	case n.store.Sync(context.Background()) != nil:
		return errors.New("the database cannot be used; see the log")
	case !s.IsReady:
		return errors.New("a configured peer may have revocations that the node has not taken yet")
	case isStale(s, bound):
		return fmt.Errorf("the node has not been level with a configured peer for over %s (verify.max_staleness or guard.max_staleness)", bound)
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
