package ucan

import (
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// storachaMessages are the abilities whose meaning lies in a field of "nb" that no rule here reads. To
// call one valid would suggest that it had its effect.
var storachaMessages = []struct{ ability, field, name string }{
	{"ucan/attest", "proof", "attestations"},
	{"ucan/revoke", "ucan", "revocation messages"},
}

func checkStoracha(payload value.Value) error {
	for _, m := range storachaMessages {
		if slices.ContainsFunc(payload.Get("att").Items, func(grant value.Value) bool {
			return strings.EqualFold(grant.Get("can").Text, m.ability) && strings.HasPrefix(grant.Get("with").Text, "did:") && grant.Get("nb").Has(m.field)
		}) {
			return fault.Unsupported.Errorf("Storacha's %s (%s) are not supported", m.name, m.ability)
		}
	}
	return nil
}

// checkAttested refuses by name the token that an email account issues without a signature.
func checkAttested(issuer string, signature []byte) error {
	if strings.HasPrefix(issuer, "did:mailto:") && len(signature) == 0 {
		return fault.Unsupported.Errorf("the issuer %s signs nothing, and Storacha's did:mailto attestations are not supported", fault.Quote(issuer))
	}
	return nil
}
