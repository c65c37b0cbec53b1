package node

import (
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"strings"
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

func TestALoginsNonceFromAClockThatWasFarAheadHasExpired(t *testing.T) {
	n := kit.Must(Open(t.Context(), t.TempDir(), config.Default(), nil))
	defer func() { kit.Must(0, n.Close()) }()
	body := binary.BigEndian.AppendUint32(nil, uint32(time.Now().Add(time.Hour).Unix()))
	nonce := kit.Must(n.signNonce(t.Context(), append(body, make([]byte, 12)...)))
	if refusal := kit.Must(n.takeNonce(t.Context(), nonce, true)); !strings.Contains(refusal, "expired") {
		t.Errorf("got %q", refusal)
	}
}

func TestANodeThatRefusesFreshNoncesIsNotReady(t *testing.T) {
	for _, table := range []string{"requests", "logins"} {
		// A floor far ahead, as a log without a summary has after a power cut and a start with a wrong clock.
		folder := filepath.Join(t.TempDir(), "nonces", table)
		repo := filepath.Dir(filepath.Dir(folder))
		kit.Must(0, kit.Must(Open(t.Context(), repo, config.Default(), nil)).Close())
		record := binary.BigEndian.AppendUint64(make([]byte, 16), uint64(time.Now().Add(time.Hour).Unix()))
		record = binary.BigEndian.AppendUint32(record, crc32.ChecksumIEEE(record))
		kit.Must(0, os.MkdirAll(folder, 0o700))
		kit.Must(0, os.WriteFile(filepath.Join(folder, "0000000000000001"), record, 0o600))

		n := kit.Must(Open(t.Context(), repo, config.Default(), nil))
		if err := n.Ready(); err == nil || !strings.Contains(err.Error(), "clock") {
			t.Errorf("for %s: got %v", table, err)
		}
		kit.Must(0, n.Close())
	}
}
