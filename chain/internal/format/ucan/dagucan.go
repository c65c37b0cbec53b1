package ucan

import (
	"strings"
	"unicode/utf8"

	"github.com/multiformats/go-varint"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

var signatureCodes = map[uint64]string{0xd0ed: "EdDSA", 0xd0e7: "ES256K", 0xd01200: "ES256", 0xd01205: "RS256"}

// MatchesBlock reports whether a block claims to be dag-ucan.
func MatchesBlock(v value.Value) bool { return v.Has("v") && v.Get("att").Kind == value.List }

// DecodeBlock reads dag-ucan, the dag-cbor form of UCAN 0.9.
func DecodeBlock(block value.Value, limits token.Limits) (*token.Token, error) {
	var schema value.Schema
	schema.Only(block, "v", "iss", "aud", "att", "prf", "exp", "nbf", "nnc", "fct", "s")
	version := schema.Text(block.Get("v"))
	if Release(version) != "0.9" {
		schema.Fail(fault.Unsupported.Errorf("dag-ucan holds UCAN 0.9, not %s", fault.Quote(version)))
	}
	issuer := readDID(&schema, block.Get("iss"), limits)
	algorithm, signature := readSignature(&schema, block.Get("s"), issuer.Text)
	// In dag-json's order, which spares sorting them.
	payload := value.OfMap(
		block.Get("att"), readDID(&schema, block.Get("aud"), limits), block.Get("exp"),
		unlessEmpty(schema.Allow(block.Get("fct"), value.List)), issuer,
		unlessEmpty(schema.Allow(block.Get("nbf"), value.Number)), unlessEmpty(schema.Allow(block.Get("nnc"), value.String)),
		ProofTexts(&schema, schema.Need(block.Get("prf"), value.List), limits),
	)
	if schema.Err != nil {
		return nil, schema.Err
	}
	return Rebuild(algorithm, version, payload, signature).Rebuilt("dag-ucan", limits)
}

// ProofTexts spells a list of links as a JWT does.
func ProofTexts(schema *value.Schema, links value.Value, limits token.Limits) value.Value {
	if schema.Fail(limits.CheckProofs(len(links.Items))); schema.Err != nil {
		return value.Value{}
	}
	return value.ListOf(schema.Each(links, value.Link), func(link value.Value) value.Value {
		return value.OfString(link.CID().String())
	}).As(links.Key)
}

// unlessEmpty drops what the signed text leaves out: an empty list or text, and zero.
func unlessEmpty(field value.Value) value.Value {
	if len(field.Items) == 0 && field.Text == "" || field.Kind == value.Number && field.Text == "0" {
		return value.Value{}
	}
	return field
}

func readDID(schema *value.Schema, field value.Value, limits token.Limits) value.Value {
	data := schema.Need(field, value.Bytes).Text
	if schema.Fail(limits.CheckDID(len(data))); schema.Err != nil {
		return value.Value{}
	}
	if name, isText := strings.CutPrefix(data, "\x9d\x1a"); isText && utf8.ValidString(name) {
		return value.OfString("did:" + name).As(field.Key)
	}
	key, rest, ok := did.CutKey([]byte(data))
	if !ok || len(rest) > 0 {
		schema.Failf("field %q is neither a public key nor a DID", field.Key)
	}
	return value.OfString(key.String()).As(field.Key)
}

func readSignature(schema *value.Schema, field value.Value, issuer string) (algorithm string, signature []byte) {
	data := []byte(schema.Need(field, value.Bytes).Text)
	code, codeSize, codeErr := varint.FromUvarint(data)
	length, lengthSize, lengthErr := varint.FromUvarint(data[codeSize:])
	signature = data[codeSize+lengthSize:]
	algorithm, known := signatureCodes[code]
	schema.Fail(checkAttested(issuer, signature))
	switch {
	case codeErr == nil && !known:
		schema.Fail(fault.Unsupported.Errorf("the signature algorithm %#x is not supported", code))
	case codeErr != nil || lengthErr != nil || length != uint64(len(signature)):
		schema.Failf(`field "s" is not an algorithm, a length and a signature of that length`)
	}
	return algorithm, signature
}
