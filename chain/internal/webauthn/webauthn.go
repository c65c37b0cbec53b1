// Package webauthn checks a passkey's assertion over a CID.
package webauthn

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/jose"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// SignatureType is the CAIP-74 name of this suite.
const SignatureType = "webauthn:p256"

// DecodeSignature reads base64url of a DER signature.
func DecodeSignature(text string) ([]byte, error) {
	return base64.RawURLEncoding.DecodeString(strings.TrimRight(text, "="))
}

// Read returns the bytes that the authenticator signed, and the check that issuer signed them in
// answer to challenge. aad is CBOR of {authData, clientDataJSON}.
func Read(issuer string, aad, signature []byte, challenge cid.Cid, limits token.Limits) ([]byte, token.Verifier, error) {
	key, err := did.ParseKey(issuer)
	if err != nil || key.Type != did.P256 {
		return nil, nil, fault.Malformed.Errorf("a passkey's issuer must be a P-256 did:key, not %s", fault.Quote(issuer))
	}
	assertion, err := value.DecodeCBOR(aad, limits.Nesting)
	if err != nil {
		return nil, nil, fmt.Errorf("s.m.aad: %w", err)
	}
	var schema value.Schema
	schema.Only(assertion.As("aad"), "authData", "clientDataJSON")
	authData := schema.Need(assertion.Get("authData"), value.Bytes).Text
	clientJSON := []byte(schema.Need(assertion.Get("clientDataJSON"), value.Bytes).Text)
	client, err := value.DecodeJSON(clientJSON, limits.Nesting)
	if err != nil {
		schema.Fail(fmt.Errorf("clientDataJSON: %w", err))
	}
	ceremony, answered := schema.Text(client.Get("type")), schema.Text(client.Get("challenge"))
	clientHash := sha256.Sum256(clientJSON)
	return append([]byte(authData), clientHash[:]...), token.Offline(func(signed []byte) error {
		digest := sha256.Sum256(signed)
		public, onCurve := jose.P256Key(key.Bytes)
		switch want := base64.RawURLEncoding.EncodeToString(challenge.Bytes()); {
		case ceremony != "webauthn.get":
			return fault.BadSignature.Errorf(`the passkey answered %s, not "webauthn.get"`, fault.Quote(ceremony))
		case strings.TrimRight(answered, "=") != want:
			return fault.BadSignature.Errorf("the passkey signed the challenge %s, but this token's is %q", fault.Quote(answered), want)
		case !onCurve || !ecdsa.VerifyASN1(public, digest[:], signature):
			return fault.BadSignature.Errorf("the signature was not made by the passkey %s", issuer)
		}
		return nil
	}), schema.Err
}
