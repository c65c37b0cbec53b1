package node_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ipfs/boxo/bitswap/message"
	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// meetStranger returns a new node that does not name the stranger, which is far away.
func meetStranger(t *testing.T, fill func(stranger *node.Node)) *node.Node {
	n := listen(t)
	stranger := open(t, farFrom(t, n))
	fill(stranger)
	kit.Must(0, stranger.Listen(t.Context()))
	kit.Eventually(t, "they have met", func() bool { return !n.Stats().CaughtUp.IsZero() })
	return n
}

func TestRevokedChainsFetchedAtOnceAreAllRevoked(t *testing.T) {
	tips, revocations := revokedLines("many", 100, 2)
	n := meetStranger(t, func(stranger *node.Node) { store(t, stranger, slices.Concat(tips, revocations)...) })
	for _, options := range []node.Options{patient, offline} {
		expect(t, fmt.Sprint(tally(tips, func(tip *kit.Token) string { return summaryOf(n, tip, options) })), "map[invalid revoked:100]")
	}
}

func TestAFetchedChainServesNoCallerBeforeItsSupplierHasAnswered(t *testing.T) {
	tip, revocation := revokedLine("raced")
	n := meetStranger(t, func(stranger *node.Node) { store(t, stranger, tip, revocation) })
	fetched := make(chan string, 1)
	go func() { fetched <- summaryOf(n, tip, patient) }()
	kit.Eventually(t, "the fetch ends", func() bool {
		if summaryOf(n, tip, offline) == "valid" || summaryOf(n, tip.Links[0], offline) == "valid" {
			t.Error("another caller found the chain valid")
		}
		return len(fetched) > 0
	})
	expect(t, <-fetched, revoked)
}

func TestASilentSuppliersBlocksAreDroppedAndSoughtElsewhere(t *testing.T) {
	for _, dialect := range []protocol.ID{digestProtocol, logProtocol} {
		t.Run(string(dialect[len(dialect)-5:]), func(t *testing.T) {
			t.Parallel()
			tip, imported, whole := kit.Line("dropped", 3), kit.Line("imported", 2), kit.Line("whole", 2)
			silent, n := startScripted(t, serving(tip, imported, whole)), listen(t)
			var isQuestioned atomic.Bool
			answerAs(silent.host, dialect, func(q asked) []byte {
				isQuestioned.Store(isQuestioned.Load() || q.Trace != nil || q.About != nil)
				return nil
			})
			connect(t, silent.host, n)
			store(t, n, imported)

			kit.Eventually(t, "it supplies blocks", func() bool {
				verdict := kit.Must(n.VerifyCID(t.Context(), tip.CID, node.Options{Timeout: 4 * brief.Timeout}))
				if verdict.Status != node.Incomplete || n.Stats().Store.Tokens != 2 {
					t.Fatalf("the verdict is %s, with %+v", kit.Summary(verdict), n.Stats().Store)
				}
				return kit.Summary(verdict) == "incomplete missing_proof revocations_unknown"
			})
			expect(t, summaryOf(n, imported, patient)+summaryOfWhole(n, whole, patient), "validvalid")

			// This one has nothing until the silent one has been first.
			isQuestioned.Store(false)
			other := startScripted(t, func(p *scripted, want cid.Cid, reply message.BitSwapMessage) {
				if isQuestioned.Load() {
					serving(tip)(p, want, reply)
				}
			})
			connect(t, other.host, n)
			expect(t, summaryOf(n, tip, patient), "valid")
		})
	}
}

func TestAHostileHintIsBounded(t *testing.T) {
	tip := kit.Line("hinted", 3)
	var junk []*kit.Token
	for i := range 300 {
		junk = append(junk, app.Give(job, fmt.Sprint("nonce=", i)))
	}
	for name, c := range map[string]struct {
		hints  int
		want   string
		stored int64
	}{
		"long":     {4000, "valid", 3},
		"too long": {5000, "incomplete missing_proof revocations_unknown", 0},
	} {
		t.Run(name, func(t *testing.T) {
			hints := []cid.Cid{tip.Links[0].CID, tip.Links[0].Links[0].CID}
			for _, token := range junk {
				hints = append(hints, token.CID)
			}
			for len(hints) < c.hints {
				hints = append(hints, kit.Must(tip.CID.Prefix().Sum(fmt.Append(nil, len(hints)))))
			}
			var junkWanted atomic.Int64
			serve := serving(append(junk, tip)...)
			stranger, n := startScripted(t, func(p *scripted, want cid.Cid, reply message.BitSwapMessage) {
				if serve(p, want, reply); slices.Contains(hints[2:], want) {
					junkWanted.Add(1)
				}
			}), listen(t)
			answerAs(stranger.host, digestProtocol, func(asked) []byte { return kit.Must(json.Marshal(map[string]any{"tokens": hints})) })
			connect(t, stranger.host, n)
			kit.Eventually(t, "they have met", func() bool { return n.Stats().Peers == 1 })
			expect(t, summaryOf(n, tip, patient), c.want)
			if stored := n.Stats().Store.Tokens; stored != c.stored || junkWanted.Load() > 256 {
				t.Errorf("%d tokens were stored, and %d wanted that the chain does not name", stored, junkWanted.Load())
			}
		})
	}
}

func TestASuppliersUnprovenClaimAffectsOnlyItsOwnBlocks(t *testing.T) {
	tip, revocation := revokedLine("slandered")
	stranger, n := startScripted(t, serving(tip)), listen(t)
	claim := fmt.Appendf(nil, `{"effects":[%q]}`, effectOnWire(t, revocation))
	answerAs(stranger.host, digestProtocol, func(asked) []byte { return claim })
	giveNotice(t, stranger.host, n, revocation)
	if got := summaryOf(n, tip, patient); !strings.HasPrefix(got, "incomplete") || n.Stats().Store.Tokens > 0 {
		t.Errorf("the verdict is %s, with %+v", got, n.Stats().Store)
	}
	store(t, n, tip)
	if expect(t, summaryOf(n, tip, patient), "valid"); n.Stats().Pending > 0 || n.Ready() != nil {
		t.Errorf("a stranger's word left %d pending, and %v", n.Stats().Pending, n.Ready())
	}
}

// A revocation's bundle carries the tokens from its target to its revoker, and those may be revoked too.
func TestTokensThatCameWithARevocationAreNotValidInSpiteOfAnother(t *testing.T) {
	middle := app.Give(job, "a/b x:", wallet.Give(app, "a/b x:"))
	tip := job.Give(app, "a/b x:", middle)
	n := listen(t, func(c *config.Config) { c.Limits.Block = 2000 })
	stranger := listen(t, peered(t, n))
	store(t, stranger, tip, wallet.Revoke(tip), app.Revoke(middle, padding))
	awaitLevel(t, n, ever)
	for _, token := range []*kit.Token{tip, middle} {
		if got := summaryOf(n, token, patient); got == "valid" {
			t.Errorf("%s is valid, though its only supplier says that it is revoked", token)
		}
	}
}
