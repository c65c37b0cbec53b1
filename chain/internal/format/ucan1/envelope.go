// Package ucan1 reads UCAN 1.0's delegations, invocations and containers.
package ucan1

import (
	"strings"

	"github.com/multiformats/go-varint"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/ethereum"
	"github.com/cacaonode/cacaonode/chain/internal/suite/jose"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

const (
	delegationTag, invocationTag = "ucan/dlg@", "ucan/inv@"

	wallet    = "eip191"
	rsaPrefix = "\x34\x01\x85\x24\x12"
	dagCBOR   = "\x71"
)

// algorithms are by varsig header. The second is from before varsig 1.
var algorithms = map[string]string{
	"\x34\x01\xed\x01\xed\x01\x13\x71":             "EdDSA",
	"\x34\xed\x01\x71":                             "EdDSA",
	"\x34\x01\xec\x01\x80\x24\x12\x71":             "ES256",
	"\x34\x01\xec\x01\xe7\x01\x12\x71":             "ES256K",
	"\x34\x01\xec\x01\xe7\x01\x1b\x91\xc3\x03\x71": wallet,
}

// Matches reports whether a block claims to be an envelope, or a container.
func Matches(block value.Value) bool { return tagOf(block) != "" || block.Has(containerKey) }

// tagOf is empty unless the block looks like an envelope.
func tagOf(block value.Value) string {
	if block.Kind == value.List && len(block.Items) >= 2 {
		for _, entry := range block.Items[1].Items {
			if strings.HasPrefix(entry.Key, "ucan/") {
				return entry.Key
			}
		}
	}
	return ""
}

// IsList reports whether a block is a CBOR list, which no token but an envelope is.
func IsList(data []byte) bool {
	const majorList = 4
	return len(data) > 0 && data[0]>>5 == majorList
}

// Skim reads an envelope down to its payload's fields, and leaves the lists and maps among those empty.
func Skim(data []byte, limits token.Limits) (value.Value, error) {
	const levels = 3 // the envelope, the signed map and the payload
	return value.SkimCBOR(data, limits.Nesting, levels)
}

// Decode reads an envelope from its bytes and what [Skim] made of them. It leaves the rest to the token's ReadRest.
func Decode(data []byte, block value.Value, limits token.Limits) (*token.Token, error) {
	if block.Kind == value.Map {
		return nil, fault.Malformed.Errorf("a container is no token, and may have no key but %q", containerKey)
	}
	if len(block.Items) != 2 || block.Items[0].Kind != value.Bytes {
		return nil, fault.Malformed.Errorf("an envelope is a list of two: a signature, and what it signs")
	}
	var schema value.Schema
	tag, signature := tagOf(block), []byte(block.Items[0].Text)
	signed := schema.Only(block.Items[1].As("the signed map"), "h", tag)
	header := schema.Need(signed.Get("h"), value.Bytes).Text
	if schema.Err != nil {
		return nil, schema.Err
	}
	kind, version, _ := strings.Cut(tag, "@")
	if kind += "@"; kind != delegationTag && kind != invocationTag || version != "1.0.0" && version != "1.0.0-rc.1" {
		return nil, fault.Unsupported.Errorf("the tag %s is not that of a delegation or an invocation of UCAN 1.0", fault.Quote(tag))
	}
	_, _, afterHead, _ := cutHead(data[1:])
	r := &reader{limits: limits, tag: tag, signed: afterHead[len(signature):]}
	t, err := r.readPayload(signed.Get(tag), kind == invocationTag)
	if err != nil {
		return nil, err
	}
	return t, attach(t, header, signature, limits)
}

func algorithmOf(header string) string {
	if rest, isRSA := strings.CutPrefix(header, rsaPrefix); isRSA { // the key's size follows, which the key states too
		if _, size, err := varint.FromUvarint([]byte(rest)); err == nil && rest[size:] == dagCBOR {
			return "RS256"
		}
	}
	return algorithms[header]
}

func attach(t *token.Token, header string, signature []byte, limits token.Limits) (err error) {
	t.SignatureType = algorithmOf(header)
	account, isAccount := did.ParseAccount(did.Principal(t.Issuer))
	switch {
	case t.SignatureType == "":
		return fault.Unsupported.Errorf("the signature's header %.32x is not that of Ed25519, ES256, ES256K, RS256 or personal_sign over dag-cbor", header)
	case t.SignatureType == wallet && account.IsEthereum():
		t.Verify, err = ethereum.Key(account, signature)
		return err
	case isAccount || t.SignatureType == wallet && did.IsKey(t.Issuer):
		return fault.Malformed.Errorf("the signature type %s does not fit the issuer %s", t.SignatureType, fault.Quote(t.Issuer))
	case t.SignatureType == wallet:
		return fault.Unsupported.Errorf("only a did:pkh:eip155 signs as a wallet, and the issuer is %s", fault.Quote(t.Issuer))
	}
	return jose.Attach(t, value.OfMap(value.OfString(t.SignatureType).As("alg")), signature, limits)
}
