// Package caip196 reads and writes the container of CAIP-196, which holds a sign-in or a UCAN.
package caip196

import (
	"errors"
	"fmt"

	"github.com/cacaonode/cacaonode/chain/internal/format/ucan"
	"github.com/cacaonode/cacaonode/chain/internal/multidid"
	"github.com/cacaonode/cacaonode/chain/internal/suite/jose"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Format is this container's name in a verdict.
const Format = "caip196"

// Matches reports whether a block claims this container.
func Matches(v value.Value) bool { return v.Has("iss") && v.Has("s") }

// envelope is a block with the fields that sign-ins and UCANs share already read.
type envelope struct {
	value.Value
	issuer, audience, version string
	header                    header
	signature                 []byte
}

// Decode reads a block.
func Decode(block value.Value, limits token.Limits) (*token.Token, error) {
	var schema value.Schema
	schema.Only(block, "iss", "aud", "s", "v", "att", "nnc", "prf", "iat", "nbf", "exp", "fct")
	schema.Need(block.Get("att"), value.Map)
	e := envelope{
		Value: block, version: schema.Text(block.Get("v")),
		issuer: readDID(&schema, block.Get("iss"), limits), audience: readDID(&schema, block.Get("aud"), limits),
	}
	var err error
	e.header, e.signature, err = readVarsig([]byte(schema.Need(block.Get("s"), value.Bytes).Text))
	if schema.Fail(err); schema.Err != nil {
		return nil, schema.Err
	}
	switch e.header.content {
	case contentUCAN:
		return e.ucan(limits)
	case contentSignIn, contentEIP191:
		return e.signIn(limits)
	}
	return nil, e.header.unsupported()
}

func readDID(schema *value.Schema, field value.Value, limits token.Limits) string {
	data := schema.Need(field, value.Bytes).Text
	const framing = 8 // the bytes may be this much longer than the text
	if schema.Fail(limits.CheckDID(len(data) - framing)); schema.Err != nil {
		return ""
	}
	text, err := multidid.Decode([]byte(data))
	if err != nil {
		schema.Fail(fmt.Errorf("field %q: %w", field.Key, err))
	}
	return text
}

func writeDID(schema *value.Schema, key, text string) value.Value {
	data, err := multidid.Encode(text)
	if err != nil {
		schema.Fail(fmt.Errorf("CAIP-196 needs a DID as %q: %w", key, err))
	}
	return value.OfBytes(data).As(key)
}

func (e envelope) ucan(limits token.Limits) (*token.Token, error) {
	algorithm, known := jose.ByKey(e.header.key)
	if !known || e.header.hash != sha256Code {
		return nil, e.header.unsupported()
	}
	var schema value.Schema
	// In dag-json's order, which spares sorting them.
	payload := value.OfMap(
		e.Get("att"), value.OfString(e.audience).As("aud"), e.Get("exp"), e.Get("fct"), e.Get("iat"),
		value.OfString(e.issuer).As("iss"), e.Get("nbf"), e.Get("nnc"), ucan.ProofTexts(&schema, e.Get("prf"), limits),
	)
	if schema.Err != nil {
		return nil, schema.Err
	}
	return ucan.Rebuild(algorithm.Name, e.version, payload, e.signature).Rebuilt(Format, limits)
}

// FromJWT encodes a UCAN as a block. The caller must check that the block rebuilds the signed text.
func FromJWT(jwt ucan.JWT, limits token.Limits) ([]byte, error) {
	p := jwt.Payload
	algorithm, known := jose.ByName(jwt.Header.Get("alg").Text)
	if !known || !jwt.Header.Has("ucv") || p.Get("att").Kind != value.Map {
		return nil, errors.New(`CAIP-196 holds only a UCAN that has "ucv" in its header and a map as "att"`)
	}
	var schema value.Schema
	proofs, err := token.ParseCIDs(schema.Texts(p.Get("prf")), limits)
	schema.Fail(err)
	block := value.OfMap(
		writeDID(&schema, "iss", p.Get("iss").Text), writeDID(&schema, "aud", p.Get("aud").Text),
		value.OfBytes(header{algorithm.Key, sha256Code, contentUCAN}.with(jwt.Signature)).As("s"),
		jwt.Header.Get("ucv").As("v"), value.ListOf(proofs, value.OfLink).As("prf"),
		p.Get("att"), p.Get("nnc"), p.Get("iat"), p.Get("nbf"), p.Get("exp"), p.Get("fct"),
	)
	if schema.Err != nil {
		return nil, schema.Err
	}
	return block.CBOR()
}
