package node_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestAStrangersRevocationIsTakenOnceItsTargetIsHeld(t *testing.T) {
	tip, revocation := revokedLine("one-way")
	n := meetStranger(t, func(stranger *node.Node) { store(t, stranger, revocation) })
	if stats := n.Stats(); stats.Store.Tokens > 0 || stats.Pending > 0 {
		t.Errorf("before it holds the target: %+v", stats)
	}
	store(t, n, tip)
	awaitRevocations(t, n, 1)
	expect(t, summaryOf(n, tip, offline), revoked)
}

func TestAStrangersRevocationIsCachedUntilItsTargetIsImported(t *testing.T) {
	tip, revocation := revokedLine("cached")
	n := meetStranger(t, func(stranger *node.Node) { store(t, stranger, tip, revocation) })
	fleet := listenComparing(t, t.TempDir(), peered(t, n))
	expect(t, summaryOf(n, tip, patient), revoked)
	awaitLevel(t, fleet, time.Now())
	if own, passedOn := n.Stats().Store, fleet.Stats().Store; own.Revocations > 0 || own.CacheBytes == 0 || passedOn.Tokens > 0 {
		t.Errorf("the node has %+v, and its fleet %+v", own, passedOn)
	}
	store(t, n, tip)
	awaitRevocations(t, fleet, 1)
	kit.Must(0, n.Remove(t.Context(), []cid.Cid{tip.CID}))
	kit.Must(n.Collect(t.Context(), node.CollectOptions{}))
	expect(t, fmt.Sprint(n.Stats().Store.Revocations, summaryOfWhole(n, tip, offline)), "1"+revoked)
}

func TestACachedRevocationIsDroppedOnlyAfterItsTarget(t *testing.T) {
	const limit = 8000
	tips, revocations := revokedLines("evicted", 20, 2)
	repo := t.TempDir()
	n := listenIn(t, repo, func(c *config.Config) { c.Cache.FetchedBytes = limit })
	stranger := listen(t, peered(t, n))
	store(t, stranger, append(revocations, tips...)...)
	awaitLevel(t, n, ever)
	for _, tip := range tips {
		expect(t, summaryOf(n, tip, patient), revoked)
	}
	kit.Must(0, n.Close())
	n = openIn(t, repo) // what left the cache lingers in memory
	counts := tally(kit.All(tips...), func(token *kit.Token) string { return summaryOf(n, token, offline) })
	if stats := n.Stats().Store; counts["valid"] > 0 || counts[revoked] == 0 || stats.CacheBytes > limit || stats.Revocations > 0 {
		t.Errorf("the verdicts are %v, with %+v", counts, stats)
	}
	kit.Must(n.Collect(t.Context(), node.CollectOptions{}))
	if stats := n.Stats().Store; stats.Tokens > 0 {
		t.Errorf("after collecting: %+v", stats)
	}
}
