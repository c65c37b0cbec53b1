package node_test

import (
	"testing"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestPassingOverAFrozenPeerNeverMakesAChainValid(t *testing.T) {
	t.Parallel()
	tip, revocation := revokedLine("frozen")
	frozen, n, relay := listen(t), listen(t), kit.StartRelay(t, 0)
	asking := node.Options{Timeout: patient.Timeout, Peers: []string{relay.To(identityOf(t, frozen).Addresses[0])}}
	expect(t, summaryOfWhole(n, tip, asking), "valid")
	relay.Hold()
	store(t, frozen, tip, revocation)
	expect(t, summaryOf(n, kit.Line("unknown", 1), asking), "incomplete missing_proof")
	expect(t, summaryOfWhole(n, tip, asking), unknown)
	relay.Mend()
	kit.Eventually(t, "it is asked again", func() bool {
		got := summaryOfWhole(n, tip, asking)
		if got == "valid" {
			t.Error("the chain is valid")
		}
		return got == revoked
	})
}
