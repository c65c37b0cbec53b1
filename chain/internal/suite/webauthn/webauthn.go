// Package webauthn checks a passkey's assertion over a CID.
package webauthn

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/jose"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// SignatureType is the CAIP-74 name of this suite.
const SignatureType = "webauthn:p256"

// DecodeSignature reads base64url of a DER signature.
func DecodeSignature(text string) ([]byte, error) {
	return base64.RawURLEncoding.DecodeString(strings.TrimRight(text, "="))
}

// Authenticator data begins with the SHA-256 of the relying party's ID, a byte of flags and a counter.
const shortestAuthData, userPresent = sha256.Size + 1 + 4, 1

// Read gives t the bytes that the authenticator signed, and the check that t's issuer signed them in
// answer to challenge. aad is CBOR of {authData, clientDataJSON}.
func Read(t *token.Token, aad, signature []byte, challenge cid.Cid, limits token.Limits) error {
	issuer := t.Issuer
	key, err := did.ParseKey(issuer)
	if err != nil || key.Type != did.P256 {
		return fault.Malformed.Errorf("a passkey's issuer must be a P-256 did:key, not %s", fault.Quote(issuer))
	}
	assertion, err := value.DecodeCBOR(aad, limits.Nesting)
	if err != nil {
		return fmt.Errorf("s.m.aad: %w", err)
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
	if len(authData) < shortestAuthData || authData[sha256.Size]&userPresent == 0 {
		t.NewRuleError = fault.BadSignature.Errorf("the passkey does not say that a user was present")
	}
	t.CheckSite = site{
		origin: strings.Clone(client.Get("origin").Text), party: strings.Clone(authData[:min(len(authData), sha256.Size)]),
		isFramed: value.DagJSON.Text(client.Get("crossOrigin")) == "true",
	}.check
	t.SignatureType, t.SignsBytes, t.Readings = SignatureType, true, token.Only(append([]byte(authData), clientHash[:]...))
	t.Verify = token.Offline(func(signed []byte) error {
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
	})
	return schema.Err
}

// site is where the browser and the authenticator say that an assertion was made. The token's own domain
// is only what the page asked to have signed.
type site struct {
	origin, party string
	isFramed      bool
}

func (s site) check(domain string) error {
	want := strings.ToLower(domain)
	if !strings.Contains(want, "://") {
		want = "https://" + want
	}
	expected, err := url.Parse(strings.TrimSuffix(want, ":443"))
	if err != nil {
		return fmt.Errorf("%s is no site", fault.Quote(domain))
	}
	host := expected.Hostname()
	isLocal := host == "localhost" || strings.HasSuffix(host, ".localhost") // which browsers trust without TLS
	switch {
	case s.origin != expected.String() && (!isLocal || s.origin != "http://"+expected.Host):
		return fmt.Errorf("the passkey was used at %s, not at %s", fault.Quote(s.origin), fault.Quote(expected.String()))
	case s.isFramed:
		return errors.New("the passkey was used in a frame on another site")
	}
	// A site may use the passkeys of a domain above it.
	for party := host; party == host || strings.Contains(party, "."); _, party, _ = strings.Cut(party, ".") {
		if hash := sha256.Sum256([]byte(party)); string(hash[:]) == s.party {
			return nil
		} else if party == "" {
			break
		}
	}
	return fmt.Errorf("the passkey belongs to another relying party than %s", fault.Quote(host))
}
