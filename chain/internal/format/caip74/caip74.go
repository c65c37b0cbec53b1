// Package caip74 reads the {h, p, s} container of CAIP-74.
package caip74

import (
	"slices"
	"strconv"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/suite/webauthn"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Format is this container's name in a verdict.
const Format = "caip74"

// Matches reports whether a block or JSON object claims this container.
func Matches(v value.Value) bool { return v.Has("h") && v.Has("p") }

// Decode reads a block.
func Decode(block value.Value, limits token.Limits) (*token.Token, error) {
	var schema value.Schema
	schema.Only(block, "h", "p", "s")
	signature := schema.Only(block.Get("s"), "t", "s", "m")
	signed := &siwx.Signed{
		HeaderType:    schema.Text(schema.Only(block.Get("h"), "t").Get("t")),
		Message:       readPayload(&schema, block.Get("p")),
		SignatureType: schema.Text(signature.Get("t")),
	}
	if schema.Err != nil {
		return nil, schema.Err
	}
	if err := siwx.CheckHeaderType(signed.HeaderType); err != nil {
		return nil, err
	}
	decode := decodeWallet
	if signed.SignatureType == webauthn.SignatureType {
		decode = decodePasskey
	}
	t, err := decode(block, signed, limits)
	if err != nil {
		return nil, err
	}
	t.Format = Format
	return t, nil
}

func readPayload(schema *value.Schema, p value.Value) siwx.Message {
	schema.Only(p, "domain", "iss", "aud", "version", "nonce", "iat", "nbf", "exp", "statement", "requestId", "resources",
		"request_id", "scheme") // TinyCloud writes the last two
	if version := p.Get("version"); version.Text != "1" || version.Kind != value.String && version.Kind != value.Number {
		schema.Failf(`the sign-in's version is %s; expected "1"`, fault.Quote(version.Text))
	}
	domain, requestID := schema.Text(p.Get("domain")), p.Get("requestId")
	if scheme := schema.OptionalText(p.Get("scheme")); scheme != nil && domain != "" {
		domain = *scheme + "://" + domain
	}
	if requestID.IsNil() {
		requestID = p.Get("request_id")
	} else if !p.Get("request_id").IsNil() {
		schema.Failf(`the sign-in has both "requestId" and "request_id"`)
	}
	return siwx.Message{
		Domain:    domain,
		Issuer:    schema.Text(p.Get("iss")),
		Audience:  schema.Text(p.Get("aud")),
		Nonce:     schema.Text(p.Get("nonce")),
		IssuedAt:  schema.Text(p.Get("iat")),
		NotBefore: schema.OptionalText(p.Get("nbf")),
		Expires:   schema.OptionalText(p.Get("exp")),
		Statement: schema.OptionalText(p.Get("statement")),
		RequestID: schema.OptionalText(requestID),
		Resources: schema.Texts(p.Get("resources")),
	}
}

func decodeWallet(block value.Value, signed *siwx.Signed, limits token.Limits) (*token.Token, error) {
	suite, err := signin.SuiteOf(signed.SignatureType)
	if err != nil {
		return nil, err
	}
	var schema value.Schema
	if meta := block.Get("s").Get("m"); !meta.IsNil() {
		schema.Only(meta)
	}
	if signed.Signature = readSignature(&schema, block, suite.Decode); schema.Err != nil {
		return nil, schema.Err
	}
	return signin.Token(signed, signin.Options{Limits: limits})
}

func decodePasskey(block value.Value, signed *siwx.Signed, limits token.Limits) (*token.Token, error) {
	t, err := signin.Fields(&signed.Message, limits)
	if err != nil {
		return nil, err
	}
	var schema value.Schema
	aad := schema.Need(schema.Only(block.Get("s").Get("m"), "aad").Get("aad"), value.Bytes).Text
	signature := readSignature(&schema, block, webauthn.DecodeSignature)
	// The key is not known until the passkey has signed, so the challenge leaves out the issuer.
	unsigned, err := value.OfMap(block.Get("h"), block.Get("p").Without("iss")).CBOR()
	if schema.Fail(err); schema.Err != nil {
		return nil, schema.Err
	}
	return t, webauthn.Read(t, []byte(aad), signature, token.NewBlock(cid.DagCBOR, unsigned).CID, limits)
}

// readSignature takes bytes as the specification says, text as the libraries write, or the list of
// integers that cacao-rs writes.
func readSignature(schema *value.Schema, block value.Value, decode func(string) ([]byte, error)) []byte {
	switch s := block.Get("s").Get("s"); s.Kind {
	case value.String:
		signature, err := decode(s.Text)
		schema.Fail(err)
		return signature
	case value.List:
		var signature []byte
		for _, item := range schema.Each(s, value.Number) {
			b, err := strconv.ParseUint(item.Text, 10, 8)
			if err != nil {
				schema.Failf("the signature holds %s, which is not a byte", fault.Quote(item.Text))
			}
			signature = append(signature, byte(b))
		}
		return signature
	default:
		return []byte(schema.Need(s, value.Bytes).Text)
	}
}

// FromJSON encodes CACAO JSON as a block. Text stays text, so that the CID is the library's.
// What WalletConnect adds beside the signed fields is dropped.
func FromJSON(object value.Value) ([]byte, error) {
	for i, part := range object.Items {
		switch {
		case part.Key == "p" && part.Kind == value.Map:
			object.Items[i] = part.Without("type", "chains")
		case part.Key == "s" && part.Get("m").Kind == value.String:
			object.Items[i] = part.Without("m")
		}
	}
	return reviveBytes(object).CBOR()
}

// Dropped returns the entries that [FromJSON] leaves out of a CACAO.
func Dropped(object value.Value) (entries []value.Value) {
	if !Matches(object) {
		return nil
	}
	entries = []value.Value{object.Get("p").Get("type"), object.Get("p").Get("chains")}
	if meta := object.Get("s").Get("m"); meta.Kind == value.String {
		entries = append(entries, meta)
	}
	return slices.DeleteFunc(entries, value.Value.IsNil)
}

// reviveBytes turns dag-json's {"/": {"bytes": …}} into bytes.
func reviveBytes(v value.Value) value.Value {
	if spelled, ok := value.BytesIn(v); ok {
		return spelled.As(v.Key)
	}
	for i, item := range v.Items {
		v.Items[i] = reviveBytes(item)
	}
	return v
}
