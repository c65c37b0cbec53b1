package node_test

import (
	"fmt"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var leniently = node.Options{Offline: true, Lenient: new(true)}

// withFinalLineFeed signs a sign-in's text again, outside the standards.
func withFinalLineFeed(t *kit.Token) *kit.Token {
	message := t.Message + "\n"
	signature := kit.Must(wallet.Key.Sign(message))
	block := kit.Must(chain.Assemble(message, signature, chain.Options{}))
	return &kit.Token{Block: chain.Block{CID: block.CID, Data: block.Data}, Message: message, Signature: signature, Links: t.Links}
}

func belowLenient() *kit.Token {
	return app.Give(job, "a/b x:", withFinalLineFeed(wallet.Give(app, "a/b x:")))
}

func TestLeniencyCountsOnlyForWhoeverAsks(t *testing.T) {
	const malformed = "invalid malformed"
	for _, tip := range []*kit.Token{belowLenient(), belowLenient().Links[0]} {
		n := open(t)
		if importBytes(n, kit.CAR(tip), offline)[0].Stored || !importBytes(n, kit.CAR(tip), leniently)[0].Stored {
			t.Fatal("it must be stored with leniency, and only then")
		}
		for range 2 {
			expect(t, summaryOf(n, tip, leniently), "valid")
			expect(t, summaryOf(n, tip, offline), malformed)
			expect(t, kit.Summary(importBytes(n, []byte(tip.String()), offline)[0].Verdict), malformed)
		}
		expect(t, summaryOf(expectKept(t, n, tip), tip, offline), malformed)

		n = open(t, func(c *config.Config) { c.Verify.Lenient = true })
		store(t, n, tip)
		expect(t, summaryOf(n, tip, offline), "valid")
		expect(t, summaryOf(n, tip, node.Options{Lenient: new(false)}), malformed)
	}
}

func TestALenientChainIsFetched(t *testing.T) {
	a, tip := listen(t), belowLenient()
	importBytes(a, kit.CAR(tip), leniently)
	b := listen(t, peered(t, a))
	expect(t, summaryOf(b, tip, node.Options{Lenient: new(true)}), "valid")
	expect(t, summaryOf(b, tip, offline), "invalid malformed")
}

func TestARevocationNeedsNoLeniency(t *testing.T) {
	below, standard := belowLenient(), wallet.Give(app, "a/b y:")
	for tip, revocation := range map[*kit.Token]*kit.Token{below: wallet.Revoke(below.Links[0]), standard: withFinalLineFeed(wallet.Revoke(standard))} {
		a := listen(t)
		b, restored := listen(t, peered(t, a)), open(t)
		result := importBytes(a, kit.CAR(revocation), offline)[0]
		expect(t, fmt.Sprint(result.Stored, " ", result.Status), "true valid")
		importBytes(restored, kit.Must(export(a, node.Selection{All: true})), offline)
		awaitRevocations(t, b, 1)
		for _, n := range []*node.Node{a, b, restored} {
			expect(t, summaryOfWhole(n, tip, leniently), revoked)
		}
	}
	beside := kit.CAR(standard, withFinalLineFeed(wallet.Revoke(standard)))
	expect(t, kit.Summary(verifyBytes(open(t), beside, offline)[0]), revoked)

	n := open(t)
	importBytes(n, kit.CAR(below), leniently)
	message := kit.Must(n.Prepare(t.Context(), node.Draft{Issuer: wallet.DID, Revoke: below.String()}, offline))
	kit.Must(n.Revoke(t.Context(), node.Signed{Message: message, Signature: kit.Must(wallet.Key.Sign(message))}, offline))
	expect(t, summaryOf(n, below, leniently), revoked)
}

func TestALenientRevocationThatGrantsMoreIsNotCalledValid(t *testing.T) {
	target := wallet.Give(app, "a/b x:")
	result := importBytes(open(t), kit.CAR(withFinalLineFeed(wallet.Revoke(target, "a/b y:"))), offline)[0]
	expect(t, fmt.Sprint(result.Stored, " ", result.Status), "true invalid")
}
