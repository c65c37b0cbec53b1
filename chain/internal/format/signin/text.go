package signin

import (
	"unicode/utf8"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// TextFormat names the block that keeps a sign-in text as it was signed: {"siwx": text, "t": type, "s": bytes}.
const TextFormat = "siwx"

// MatchesText reports whether a block claims that format.
func MatchesText(v value.Value) bool { return v.Has(TextFormat) }

// EncodeText makes the block.
func EncodeText(text, signatureType string, signature []byte) ([]byte, error) {
	return value.OfMap(
		value.OfString(text).As(TextFormat), value.OfString(signatureType).As("t"), value.OfBytes(signature).As("s"),
	).CBOR()
}

// DecodeText reads the block.
func DecodeText(block value.Value, limits token.Limits) (*token.Token, error) {
	var schema value.Schema
	schema.Only(block, TextFormat, "t", "s")
	text := schema.Text(block.Get(TextFormat))
	signed := &siwx.Signed{SignatureType: schema.Text(block.Get("t")), Signature: []byte(schema.Need(block.Get("s"), value.Bytes).Text)}
	if schema.Err != nil {
		return nil, schema.Err
	}
	if !utf8.ValidString(text) {
		return nil, fault.Malformed.Errorf("the sign-in text is not UTF-8")
	}
	parsed, err := siwx.ParseText(text)
	if err != nil {
		return nil, err
	}
	suite, err := SuiteOf(signed.SignatureType)
	if err != nil {
		return nil, err
	}
	signed.Message, signed.HeaderType = parsed.Message, siwx.DefaultHeaderType(suite.Namespace)
	t, err := asWritten(&signed.Message, limits)
	if err != nil {
		return nil, err
	}
	t.Format, t.Nonstandard, t.Readings = TextFormat, parsed.Nonstandard, token.Only([]byte(text))
	return t, suite.attach(t, signed)
}
