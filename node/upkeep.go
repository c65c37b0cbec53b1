package node

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store"
)

// List returns one page of the stored tokens that match.
func (n *Node) List(ctx context.Context, query Query) (Page, error) {
	page, err := n.store.List(ctx, query)
	if errors.Is(err, store.ErrBadQuery) {
		return page, requestError{err}
	}
	return page, err
}

// Remove makes tokens no longer tips, all or none. [Node.Collect] then drops what nothing else needs.
// A revocation keeps its effect.
func (n *Node) Remove(ctx context.Context, tips []cid.Cid) error {
	return n.store.Remove(ctx, tips...)
}

// CollectOptions adjusts a collection.
type CollectOptions struct {
	DryRun bool
	// ExpiredFor, if set, also drops the tips whose chains expired at least that long ago.
	ExpiredFor *time.Duration
}

// Collect drops what no tip or revocation reaches, which includes the cache of fetched tokens.
// It is safe beside running imports.
func (n *Node) Collect(ctx context.Context, options CollectOptions) (Collected, error) {
	collect := store.CollectOptions{DryRun: options.DryRun}
	if options.ExpiredFor != nil {
		if *options.ExpiredFor < 0 {
			return Collected{}, badRequest("the time that a chain has been expired for cannot be negative")
		}
		// Within the skew, a token that has expired is still valid.
		cutoff := time.Now().Add(-max(*options.ExpiredFor, n.config.Verify.Skew.Duration))
		collect.Drop = func(tip *chain.Token) (bool, error) { return n.hasChainExpired(ctx, tip, cutoff, map[cid.Cid]bool{}) }
	}
	defer n.announceRevocationsSince(n.store.RevocationCount())
	return n.store.Collect(ctx, collect)
}

// hasChainExpired reports whether a token could grant nothing from the cutoff on: it had expired, or whoever is named
// as the owner, it rests wholly on parents that had. A parent that is absent may yet be good.
func (n *Node) hasChainExpired(ctx context.Context, t *chain.Token, cutoff time.Time, expired map[cid.Cid]bool) (bool, error) {
	if t.Expires != nil && !t.Expires.After(cutoff) {
		return true, nil
	}
	if len(t.Proofs) == 0 || mayStandAlone(t) {
		return false, nil
	}
	for _, proof := range t.Proofs {
		if expired[proof] {
			continue
		}
		parent, err := n.store.Token(ctx, proof)
		if errors.Is(err, store.ErrNotFound) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		if expired[proof], err = n.hasChainExpired(ctx, parent, cutoff, expired); !expired[proof] {
			return false, err
		}
	}
	return true, nil
}

// mayStandAlone reports whether a token could hold without its parents. Any caller may name its issuer as the owner
// of a resource, unless the resource is a DID, which is its own owner (rule 13).
func mayStandAlone(t *chain.Token) bool {
	return len(t.Grants) == 0 || slices.ContainsFunc(t.Grants, func(g Grant) bool {
		isOneDID := strings.HasPrefix(g.Resource, "did:") && !strings.Contains(g.Resource, "*")
		return !isOneDID || chain.Owners{}.Owns(t.Issuer, g.Resource)
	})
}

// Check hashes every stored block again, proves the revocations and rebuilds the indexes. It reports a loss
// until that is made good or accepted.
func (n *Node) Check(ctx context.Context) (Report, error) { return n.store.Check(ctx) }

// AcceptLoss gives up on what Check has found lost, as [store.Store.AcceptLoss] does, and checks again. In a
// shared store it also forgets what is pending on the word of a peer that this replica does not have.
func (n *Node) AcceptLoss(ctx context.Context) (Report, error) {
	err := n.store.AcceptLoss(ctx)
	if err == nil && n.store.IsShared() {
		err = n.forgetFormerPeers(ctx)
	}
	if err != nil {
		return Report{}, err
	}
	return n.store.Check(ctx)
}

// ErrDamaged matches the error for a repo that cannot show that it is whole. [Repair] is the way out.
var ErrDamaged = store.ErrDamaged

// Repair takes a repo as [Open] does, and rebuilds its store as [store.Repair] does.
func Repair(ctx context.Context, repo string, acceptLoss bool) (Report, error) {
	lock, err := lockRepo(ctx, repo, slog.New(slog.DiscardHandler))
	if err != nil {
		return Report{}, err
	}
	report, err := store.Repair(ctx, repo, acceptLoss)
	return report, errors.Join(err, lock.Close())
}
