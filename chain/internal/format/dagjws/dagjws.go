// Package dagjws reads Ceramic's signed events: a JWS over a CID, whose "cap" header names its proof.
package dagjws

import (
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/jose"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Matches reports whether a block claims to be a JWS.
func Matches(v value.Value) bool { return v.Has("signatures") }

// Decode reads a block.
func Decode(block value.Value, limits token.Limits) (*token.Token, error) {
	var schema value.Schema
	schema.Only(block, "payload", "signatures")
	payload := []byte(schema.Need(block.Get("payload"), value.Bytes).Text)
	signatures := schema.Each(block.Get("signatures"), value.Map)
	if len(signatures) != 1 {
		schema.Failf("the JWS has %d signatures; expected one", len(signatures))
		return nil, schema.Err
	}
	entry := schema.Only(signatures[0].As("signatures"), "protected", "signature")
	protected := []byte(schema.Need(entry.Get("protected"), value.Bytes).Text)
	signature := []byte(schema.Need(entry.Get("signature"), value.Bytes).Text)
	header, err := value.DecodeJSON(protected, limits.Nesting)
	if err != nil {
		schema.Fail(fmt.Errorf("the protected header: %w", err))
	}
	t := &token.Token{Format: "dagjws", SignatureType: header.Get("alg").Text, HasNoWindow: true}
	t.Issuer, _, _ = strings.Cut(schema.Text(header.Get("kid")), "#")
	if t.Payload, err = cid.Cast(payload); err != nil {
		schema.Failf("the JWS payload is not a binary CID")
	}
	if capability := schema.Allow(header.Get("cap"), value.String); capability.Kind != value.Absent {
		text, isIPFS := strings.CutPrefix(capability.Text, "ipfs://")
		proof, err := token.ParseCID(text)
		if t.Proofs = []cid.Cid{proof}; !isIPFS || err != nil {
			schema.Failf(`"cap" is %s; expected "ipfs://" and a CID`, fault.Quote(capability.Text))
		}
	}
	if schema.Err != nil {
		return nil, schema.Err
	}
	encode := base64.RawURLEncoding.AppendEncode
	t.Readings = token.Only(encode(append(encode(nil, protected), '.'), payload))
	return t, jose.Attach(t, header, signature, limits)
}
