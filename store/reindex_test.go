package store

import (
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestMigrationMovesASolanaAccountToItsOnePrincipal(t *testing.T) {
	old := "did:pkh:solana:solana:mainnet:" + kit.SolanaWallet("phantom").Address
	s, token := openIn(t, t.TempDir()), app.Give(kit.Actor{DID: old}, "a/b x:")
	(&acknowledged{}).put(s, token)
	now, before := cidKey(principalPrefix(audienceSpace, old), token.CID), cidKey(hashedPrefix(audienceSpace, old), token.CID)
	kit.Must(0, s.write(t.Context(), func(w *writer) error {
		w.delete(now)
		w.put(before, nil)
		return nil
	}))
	kit.Must(0, s.migrate(t.Context()))
	if !kit.Must(s.has(t.Context(), now)) || kit.Must(s.has(t.Context(), before)) {
		t.Error("the index still has the old spelling")
	}
	expectSound(t, s)
}
