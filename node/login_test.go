package node

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestALoginsNonceIsGoodOnceForTenMinutesAcrossRestarts(t *testing.T) {
	repo := t.TempDir()
	n := kit.Must(Open(t.Context(), repo, config.Default(), nil))
	aged := func(age time.Duration) string {
		return kit.Must(n.signNonce(t.Context(), append(binary.BigEndian.AppendUint32(nil, uint32(time.Now().Add(-age).Unix())), make([]byte, 12)...)))
	}
	spent, unspent, old := aged(0), aged(9*time.Minute), aged(10*time.Minute)
	for _, round := range []map[string]bool{{spent: true}, {spent: false, unspent: true, old: false}} {
		for nonce, isGood := range round {
			if refusal := kit.Must(n.takeNonce(t.Context(), nonce, true)); (refusal == "") != isGood {
				t.Errorf("%s: %q", nonce, refusal)
			}
		}
		kit.Must(0, n.Close())
		n = kit.Must(Open(t.Context(), repo, config.Default(), nil))
	}
	kit.Must(0, n.Close())
	if _, err := n.takeNonce(t.Context(), aged(time.Minute), true); err == nil {
		t.Error("a nonce passed that could not be written")
	}
}
