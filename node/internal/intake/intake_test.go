package intake_test

import (
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/node/internal/intake"
	"github.com/cacaonode/cacaonode/store"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var alice, bob = kit.App("alice"), kit.App("bob")

// node is an intake on a real store, which counts what it announces.
type node struct {
	*intake.Intake
	t         *testing.T
	announced int
}

func (*node) Stored([]cid.Cid)    {}
func (n *node) Revoked([]cid.Cid) { n.announced++ }

func open(t *testing.T) *node { return openIn(t, t.TempDir()) }

func openIn(t *testing.T, repo string) *node {
	s := kit.Must(store.Open(repo))
	t.Cleanup(func() { _ = s.Close() })
	n := &node{t: t}
	n.Intake = &intake.Intake{Store: s, Network: n, Logger: slog.New(slog.DiscardHandler), CacheBytes: 1 << 20}
	return n
}

func (n *node) arrival(from intake.Sender, tip *kit.Token) intake.Arrival {
	options := chain.Options{At: time.Now()}
	tokens, effects := kit.Must(chain.Load(n.t.Context(), kit.Holding(tip), tip.CID, options)).Holdings(options)
	arrival := intake.Arrival{From: from, Entry: store.Entry{Tokens: tokens, Revocations: effects}}
	if from == intake.Caller {
		arrival.Entry.Root = tip.CID
	}
	return arrival
}

func (n *node) expect(arrivals []intake.Arrival, want ...intake.Fate) {
	n.t.Helper()
	if got := kit.Must(n.Take(n.t.Context(), arrivals...)).Fates; !slices.Equal(got, want) {
		n.t.Errorf("got the fates %v, want %v", got, want)
	}
}

func (n *node) take(from intake.Sender, tip *kit.Token, want intake.Fate) {
	n.t.Helper()
	n.expect([]intake.Arrival{n.arrival(from, tip)}, want)
}

func (n *node) holds(token *kit.Token) bool { return kit.Must(n.Store.Has(n.t.Context(), token.CID)) }

func tokenNamed(name any, parents ...*kit.Token) *kit.Token {
	return alice.Give(bob, fmt.Sprint("crud/read app://", name), parents...)
}

func TestTheSenderDecidesARevocationsFate(t *testing.T) {
	n := open(t)
	n.take(intake.Caller, alice.Revoke(tokenNamed("a")), intake.InForce)
	n.take(intake.ConfiguredPeer, alice.Revoke(tokenNamed("b")), intake.InForce)
	n.take(intake.Stranger, alice.Revoke(tokenNamed("unknown")), intake.Refused)

	imported, cached := tokenNamed("imported"), tokenNamed("cached")
	n.take(intake.Caller, imported, intake.Refused)
	n.take(intake.Stranger, cached, intake.Refused)
	n.take(intake.Stranger, alice.Revoke(cached), intake.Cached)
	n.expect([]intake.Arrival{
		n.arrival(intake.Stranger, alice.Revoke(imported)), n.arrival(intake.Stranger, alice.Revoke(imported, "a/b app://again")),
	}, intake.InForce, intake.Refused)
	if n.announced != 3 || n.Store.RevocationCount() != 3 {
		t.Errorf("%d announcements of %d revocations", n.announced, n.Store.RevocationCount())
	}

	unchecked := []store.Pending{{Revocation: chain.Revocation{By: tokenNamed("by").CID, Target: tokenNamed("c").CID}}}
	for from, want := range map[intake.Sender]intake.Fate{intake.Stranger: intake.Refused, intake.ConfiguredPeer: intake.Pending} {
		before := n.Store.PendingCount()
		n.expect([]intake.Arrival{{From: from, Unchecked: unchecked}}, want)
		if grew := n.Store.PendingCount() > before; grew != (want == intake.Pending) {
			t.Errorf("whether a sender %d's became pending is %v", from, grew)
		}
	}
}

// revokeBoth also has the second target's chain at hand.
func revokeBoth(first, second *kit.Token) *kit.Token {
	return alice.Sign(alice.Draft(alice, fmt.Sprintf("ucan/revoke ucan:%s; ucan/revoke ucan:%s", first, second)), first, second)
}

func TestAStrangersOtherTargetsGiveNoRightToSendMore(t *testing.T) {
	n := open(t)
	held := tokenNamed("held")
	n.take(intake.Caller, held, intake.Refused)
	unneeded := bob.Give(alice, "crud/read app://")
	n.take(intake.Stranger, revokeBoth(held, tokenNamed(1, unneeded)), intake.InForce)
	if n.holds(unneeded) {
		t.Error("a token was kept that the proof does not need")
	}
	n.take(intake.Stranger, revokeBoth(held, tokenNamed(2)), intake.Refused)

	// One whose second target is in use is needed for now, but not for ever.
	inUse := n.arrival(intake.Stranger, revokeBoth(held, tokenNamed(3)))
	inUse.InUse = []chain.SignedKey{inUse.Entry.Revocations[0].Key, inUse.Entry.Revocations[1].Key}
	n.expect([]intake.Arrival{inUse}, intake.Cached)
	for range 2 {
		kit.Must(0, n.Store.Trim(t.Context(), 0))
	}
	if n.Store.RevocationCount() != 1 || n.holds(tokenNamed(3)) || !n.holds(held) {
		t.Errorf("with an empty cache there are %d revocations; whether the held token is kept is %v",
			n.Store.RevocationCount(), n.holds(held))
	}
}

func TestAFailedStoreGivesNoFate(t *testing.T) {
	n := open(t)
	target := tokenNamed("a")
	n.take(intake.Caller, target, intake.Refused)
	kit.Must(0, n.Store.Close())
	for _, from := range []intake.Sender{intake.Caller, intake.ConfiguredPeer, intake.Stranger} {
		if result, err := n.Take(t.Context(), n.arrival(from, alice.Revoke(target))); err == nil || result.Fates != nil {
			t.Errorf("from sender %d: %v, %v", from, result, err)
		}
	}
	if n.announced > 0 {
		t.Error("a revocation was announced that is not stored")
	}
}
