package wrapper

// A claim is an unsigned field that repeats a signed one. Each is compared as loosely as libraries respell it.

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

var separators = strings.NewReplacer("_", "", "-", "")

// namesIn returns a key in lower case and without "_" and "-". A form's key, such as "user[wallets][0]" or
// "user.nonce", is a path, and has a name for each step that is no index.
func namesIn(key string) []string {
	folded := strings.ToLower(strings.ToUpper(separators.Replace(key))) // as some decoders take "ſ" for "s"
	names := strings.FieldsFunc(folded, func(r rune) bool { return r == '[' || r == ']' || r == '.' })
	return slices.DeleteFunc(names, func(name string) bool { return strings.Trim(name, "0123456789") == "" })
}

// nameOf returns the last of a key's names.
func nameOf(key string) string {
	names := namesIn(key)
	if len(names) == 0 {
		return ""
	}
	return names[len(names)-1]
}

// checkClaim refuses a nonce, domain or chain id that is not the signed one.
func (c *checker) checkClaim(entry value.Value, at place) error {
	if entry.IsNil() || at.isOpaque {
		return nil
	}
	var agrees bool
	switch at.name {
	case "nonce":
		agrees = entry.Text == c.signed.Nonce && len(entry.Items) == 0
	case "domain":
		agrees = c.hasDomain(entry)
	case "chainid":
		agrees = c.hasChain(entry)
	default:
		return nil
	}
	if agrees {
		return c.countRepeat()
	}
	found := entry.Kind.String()
	if entry.Kind < value.List {
		found = fault.Quote(entry.Text)
	}
	return fault.Malformed.Errorf("the unsigned field %s is %s, which is not what the sign-in says",
		fault.Quote(entry.Key), found)
}

var solanaClusters = map[string]string{
	"mainnet": siwx.SolanaMainnet, "mainnet-beta": siwx.SolanaMainnet,
	"devnet": "EtWTRABZaYq6iMfeYKouRu166VU2xqa1", "testnet": "4uhcVJyU9pJkvQyS88uRDiswHXSCkY3z",
}

func (c *checker) hasChain(v value.Value) bool {
	reference := func(id string) string {
		account := c.account
		account.Chain = strings.TrimPrefix(id, account.Namespace+":")
		id = account.Reference()
		if account.Namespace == "solana" {
			return cmp.Or(solanaClusters[id], id)
		}
		if digits, isHex := strings.CutPrefix(id, "0x"); isHex { // as eth_chainId answers
			if number, err := strconv.ParseUint(digits, 16, 64); err == nil {
				return strconv.FormatUint(number, 10)
			}
		}
		return id
	}
	return v.Text != "" && reference(v.Text) == reference(c.account.Chain)
}

// hasDomain takes the host alone too, since siwe keeps the scheme in a field of its own.
func (c *checker) hasDomain(v value.Value) bool {
	claimed := siwx.Site(v.Text)
	host, hasScheme := strings.CutPrefix(c.site, "http://")
	return v.Kind == value.String && (claimed == c.site || hasScheme && claimed == siwx.Site(host))
}

// hasSignInFields is true of an object with a site and an account, as a SiweMessage and a CACAO's payload have.
func hasSignInFields(v value.Value) bool {
	has := func(names ...string) bool {
		return slices.ContainsFunc(v.Items, func(entry value.Value) bool {
			return entry.Kind == value.String && slices.Contains(names, nameOf(entry.Key))
		})
	}
	return v.Kind == value.Map && has("domain") && has("address", "iss")
}

// hasFields reports whether such an object is the signed sign-in, or a part of it, such as what a wallet was asked for.
func (c *checker) hasFields(object value.Value) bool {
	return !slices.ContainsFunc(object.Items, func(entry value.Value) bool {
		switch nameOf(entry.Key) {
		case "address", "iss":
			return !entry.IsNil() && c.identify(entry.Text) != signer
		case "domain":
			return !entry.IsNil() && !c.hasDomain(entry)
		case "chainid":
			return !entry.IsNil() && !c.hasChain(entry)
		}
		isField, agrees := c.compareField(entry)
		return isField && !agrees
	})
}

func (c *checker) isSignedField(entry value.Value) bool {
	_, agrees := c.compareField(entry)
	return agrees
}

// compareField takes an entry of such an object, under siwe's name or CAIP-74's.
func (c *checker) compareField(entry value.Value) (isField, agrees bool) {
	if entry.IsNil() {
		return false, false
	}
	is := func(signed *string) bool {
		return len(entry.Items) == 0 && entry.Text == *cmp.Or(signed, new(""))
	}
	switch signed := &c.signed; nameOf(entry.Key) {
	case "statement":
		return true, is(signed.Statement) || entry.Kind == value.String && c.lacksOnlySentence(entry.Text)
	case "uri", "aud":
		return true, is(&signed.Audience)
	case "nonce":
		return true, is(&signed.Nonce)
	case "issuedat", "iat":
		return true, is(&signed.IssuedAt)
	case "expirationtime", "exp":
		return true, is(signed.Expires)
	case "notbefore", "invalidbefore", "nbf":
		return true, is(signed.NotBefore)
	case "requestid":
		return true, is(signed.RequestID)
	case "resources":
		isSame := func(item value.Value, resource string) bool { return item.Text == resource }
		return true, entry.Kind == value.List && slices.EqualFunc(entry.Items, signed.Resources, isSame)
	}
	return false, false
}

// lacksOnlySentence is true of the signed statement as it was before a ReCap's sentence was added.
func (c *checker) lacksOnlySentence(statement string) bool {
	if c.signed.Statement == nil {
		return false
	}
	rest, begins := strings.CutPrefix(*c.signed.Statement, statement)
	return begins && strings.HasPrefix(strings.TrimPrefix(rest, " "), recap.Preamble)
}
