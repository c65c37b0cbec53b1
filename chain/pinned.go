package chain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/jose"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// Keys maps a DID that holds no key itself, such as a did:web, to the did:keys that sign for it.
type Keys map[string][]string

// Pin adds a key for a DID, or says why it could never sign for it.
func (k Keys) Pin(id, key string) error {
	if _, rest := did.Split(id); rest != "" || !did.IsValid(id) {
		return fmt.Errorf("%s is not a DID without path, query or fragment, such as did:web:example.com", fault.Quote(id))
	}
	if did.IsKey(id) || strings.HasPrefix(id, "did:pkh:") {
		return fmt.Errorf("%s names its own key, so none can be pinned for it", fault.Quote(id))
	}
	if _, err := pinnedKey(key); err != nil {
		return err
	}
	if !slices.Contains(k[id], key) {
		k[id] = append(k[id], key)
	}
	return nil
}

func pinnedKey(id string) (did.Key, error) {
	if err := (Limits{}).OrDefaults().forToken().CheckDID(len(id)); err != nil {
		return did.Key{}, err
	}
	key, err := did.ParseKey(id)
	if err != nil {
		return key, err
	}
	if _, signs := jose.ByKey(key.Type); !signs {
		return key, fmt.Errorf("%s is not an Ed25519, secp256k1, P-256 or RSA key", fault.Quote(id))
	}
	if forgeableNames()[lastPart(key.String())] {
		return key, fmt.Errorf("anyone can sign for %s: it is an Ed25519 key of small order", fault.Quote(id))
	}
	return key, nil
}

// verifier checks t's signature against the keys that are pinned for its issuer (rule 3).
func (k Keys) verifier(t *Token) token.Verifier {
	return token.Offline(func(text []byte) error {
		if len(k[t.issuer]) == 0 {
			return fault.Unsupported.Errorf("no key is pinned for the issuer %s, and no DID is resolved; pin one with --did-key or under [keys]",
				fault.Quote(t.issuer))
		}
		for _, id := range k[t.issuer] {
			if key, err := pinnedKey(id); err == nil && t.model.SignedBy(key, text) {
				t.pinnedKey = id
				return nil
			}
		}
		return fault.BadSignature.Errorf("the signature was not made by any key that is pinned for %s", fault.Quote(t.issuer))
	})
}
