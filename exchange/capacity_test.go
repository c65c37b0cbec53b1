package exchange

import (
	"context"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"

	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func (b fixedBlocks) addOfSize(size int) cid.Cid {
	data := make([]byte, size)
	c := cid.NewCidV1(cid.Raw, kit.Must(multihash.Sum(data, multihash.SHA2_256, -1)))
	b[c] = data
	return c
}

func TestABlockTooLargeForBitswapIsDeniedAndHoldsUpNoOther(t *testing.T) {
	held, small := numberedBlocks("small", 900)
	largest, tooLarge := held.addOfSize(largestBlock), held.addOfSize(5<<20)
	var log warningLog
	server := startTestHost(t, Options{Holder: held, Listen: []string{anyLoopbackPort}, Logger: log.logger()})
	session := kit.Must(startTestHost(t, Options{}).NewSession(t.Context(), server.Addresses()))
	defer session.Close()
	missing := cid.NewSet()
	for _, c := range append(small, largest, tooLarge) {
		missing.Add(c)
	}
	for again := true; again; again = session.ShouldRetry() {
		for _, block := range kit.Must(session.Blocks(t.Context(), missing.Keys())) {
			missing.Remove(block.CID)
		}
	}
	if missing.Len() != 1 || !missing.Has(tooLarge) || !log.has("limits.block") {
		t.Errorf("%d blocks are missing; the setting was named: %v", missing.Len(), log.has("limits.block"))
	}
}

// sizedBundles has a bundle of some size for each revocation.
type sizedBundles struct {
	blankLedger
	sizes map[cid.Cid]int
}

func (l sizedBundles) Bundle(_ context.Context, c cid.Cid) ([]byte, error) {
	return make([]byte, l.sizes[c]), nil
}

func TestABundleTooLargeToSendIsRefusedByName(t *testing.T) {
	_, cids := numberedBlocks("revocation", 3)
	var log warningLog
	server := kit.Must(Start(Options{
		Identity: kit.Must(NewIdentity()), Holder: fixedBlocks{}, Listen: []string{anyLoopbackPort}, Logger: log.logger(),
		Ledger: sizedBundles{sizes: map[cid.Cid]int{cids[0]: revocation.LargestBundle + 1, cids[1]: 4 << 20, cids[2]: 9}},
	}))
	defer func() { kit.Must(0, server.Close()) }()
	n := startTestHost(t, Options{})
	session := kit.Must(n.NewSession(t.Context(), server.Addresses()))
	defer session.Close()
	if got := session.Deliver(t.Context(), [][]byte{make([]byte, revocation.LargestBundle+1)}); got[0].Took || !strings.Contains(got[0].Reason, "limits.chain_bytes") {
		t.Errorf("handing it over gave %+v", got)
	}
	asker := n.revocations.Ask(server.host.ID(), announceTimeout)
	if _, err := asker.Bundle(t.Context(), cids[0]); err == nil || !log.has("limits.chain_bytes") {
		t.Errorf("asking for it gave %v; the setting was named: %v", err, log.has("limits.chain_bytes"))
	}
	if _, err := asker.Bundle(t.Context(), cids[1]); err == nil || !strings.Contains(err.Error(), "network.peers") {
		t.Errorf("asking a stranger for a large one gave %v", err)
	}
	if bundle, err := asker.Bundle(t.Context(), cids[2]); len(bundle) != 9 {
		t.Errorf("asking for another gave %v", err)
	}
}
