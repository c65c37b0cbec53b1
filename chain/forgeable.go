package chain

import (
	"strings"
	"sync"

	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/eddsa"
	"github.com/cacaonode/cacaonode/chain/internal/suite/tezos"
)

// forgeableNames are the last parts of the DIDs of the Ed25519 keys of small order.
var forgeableNames = sync.OnceValue(func() map[string]bool {
	names := map[string]bool{}
	for _, key := range eddsa.SmallOrderKeys() {
		for _, id := range []string{did.Key{Type: did.Ed25519, Bytes: key}.String(), base58.Encode(key), tezos.Address(key)} {
			names[lastPart(id)] = true
		}
	}
	return names
})

func lastPart(id string) string { return id[strings.LastIndexByte(id, ':')+1:] }

// checkForgeable refuses a token from or to a key for which anyone can sign (rule 3).
func checkForgeable(t *Token) error {
	for _, principal := range [...]string{t.issuer, t.audience} {
		if forgeableNames()[lastPart(principal)] && (did.IsKey(principal) || strings.HasPrefix(principal, "did:pkh:")) {
			return fault.Malformed.Errorf("anyone can sign for %s: it is an Ed25519 key of small order", fault.Quote(principal))
		}
	}
	return nil
}
