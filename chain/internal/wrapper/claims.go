package wrapper

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Signed is the part of a sign-in that a backend may also read from its wrapper.
type Signed struct {
	Account       did.Account
	Domain, Nonce string
}

// claims are the keys that repeat a signed field, each with the test that its value must pass.
// They match in any case, with or without "_" and "-".
var claims = []struct {
	key    string
	agrees func(Signed, value.Value) bool
}{
	{"address", Signed.hasAddress},
	{"walletAddress", Signed.hasAddress},
	{"publicKey", Signed.hasKey},
	{"chainId", Signed.hasChain},
	{"domain", Signed.hasDomain},
	{"nonce", func(s Signed, v value.Value) bool { return v.Text == s.Nonce && len(v.Items) == 0 }},
}

// claimPlaces are the objects that are searched, besides the body and an object of fields.
var claimPlaces = []string{"account", "input", "output", "output.account"}

var separators = strings.NewReplacer("_", "", "-", "")

// CheckClaims refuses a body that says something else beside the sign-in than what was signed.
func CheckClaims(body value.Value, signed Signed) error {
	const most = 64 // each costs as much as the signed field is long
	places, count := append(messagesIn(body), body), 0
	for _, path := range claimPlaces {
		places = append(places, everyAt(body, path)...)
	}
	for _, place := range places {
		for _, entry := range place.Items {
			key := separators.Replace(entry.Key)
			for _, claim := range claims {
				if !strings.EqualFold(key, claim.key) || entry.IsNil() {
					continue
				}
				if count++; count > most {
					return fault.Malformed.Errorf("the JSON repeats the sign-in's fields more than %d times", most)
				}
				if !claim.agrees(signed, entry) {
					return fault.Malformed.Errorf("the unsigned field %s is %s, which is not what the sign-in says",
						fault.Quote(entry.Key), cmp.Or(quoteScalar(entry), entry.Kind.String()))
				}
			}
		}
	}
	return nil
}

func quoteScalar(v value.Value) string {
	if v.Kind >= value.List {
		return ""
	}
	return fault.Quote(v.Text)
}

// hasAddress also takes an account in CAIP-10's spelling, or as a DID.
func (s Signed) hasAddress(v value.Value) bool {
	claimed := did.Account{Namespace: s.Account.Namespace, Chain: s.Account.Chain, Address: v.Text}.String()
	if strings.Contains(v.Text, ":") {
		claimed = "did:pkh:" + strings.TrimPrefix(v.Text, "did:pkh:")
	}
	return !strings.Contains(claimed, "#") && did.Principal(claimed) == did.Principal(s.Account.String())
}

// hasKey checks only a Solana key, which is the address. It allows {}, which is what JSON makes of a wallet's key object.
func (s Signed) hasKey(v value.Value) bool {
	const keySize = 32
	if s.Account.Namespace != "solana" || v.Kind == value.Map && len(v.Items) == 0 {
		return true
	}
	if key := asBytes(v); key.Kind == value.Bytes {
		return len(key.Text) == keySize && base58.Encode([]byte(key.Text)) == s.Account.Address
	}
	return v.Text == s.Account.Address
}

var solanaClusters = map[string]string{
	"mainnet": siwx.SolanaMainnet, "mainnet-beta": siwx.SolanaMainnet,
	"devnet": "EtWTRABZaYq6iMfeYKouRu166VU2xqa1", "testnet": "4uhcVJyU9pJkvQyS88uRDiswHXSCkY3z",
}

func (s Signed) hasChain(v value.Value) bool {
	reference := func(id string) string {
		id = strings.TrimPrefix(id, s.Account.Namespace+":")
		if s.Account.Namespace == "solana" {
			return cmp.Or(solanaClusters[id], id)
		}
		if digits, isHex := strings.CutPrefix(id, "0x"); isHex { // as eth_chainId answers
			if number, err := strconv.ParseUint(digits, 16, 64); err == nil {
				return strconv.FormatUint(number, 10)
			}
		}
		return id
	}
	return v.Text != "" && reference(v.Text) == reference(s.Account.Chain)
}

// hasDomain takes the host alone too, since siwe keeps the scheme in a field of its own.
func (s Signed) hasDomain(v value.Value) bool {
	host, hasScheme := strings.CutPrefix(siwx.Site(s.Domain), "http://")
	return v.Kind == value.String && (siwx.Site(v.Text) == siwx.Site(s.Domain) || hasScheme && siwx.Site(v.Text) == siwx.Site(host))
}
