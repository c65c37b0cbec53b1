package siwx

import (
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// DefaultHeaderType is the CAIP-74 header for a sign-in that came without one.
func DefaultHeaderType(namespace string) string {
	if namespace == "eip155" {
		return "eip4361"
	}
	return "caip122"
}

// Payload is the "p" map of CAIP-74.
func (m *Message) Payload() value.Value {
	return value.OfMap(
		value.OfString(m.Domain).As("domain"),
		value.OfString(m.Issuer).As("iss"),
		value.OfString(m.Audience).As("aud"),
		value.OfString("1").As("version"),
		value.OfString(m.Nonce).As("nonce"),
		value.OfString(m.IssuedAt).As("iat"),
		value.OfOptional(m.NotBefore).As("nbf"),
		value.OfOptional(m.Expires).As("exp"),
		value.OfOptional(m.Statement).As("statement"),
		value.OfOptional(m.RequestID).As("requestId"),
		value.ListOf(m.Resources, value.OfString).As("resources"),
	)
}

// CACAO encodes the CAIP-74 block, with the signature as bytes.
func (s *Signed) CACAO() ([]byte, error) {
	return value.OfMap(
		value.OfMap(value.OfString(s.HeaderType).As("t")).As("h"),
		s.Payload().As("p"),
		value.OfMap(value.OfString(s.SignatureType).As("t"), value.OfBytes(s.Signature).As("s")).As("s"),
	).CBOR()
}

// CheckHeaderType holds the one unsigned field of CAIP-74 to its listed values (rule 2).
func CheckHeaderType(headerType string) error {
	if headerType != "eip4361" && headerType != "caip122" {
		return fault.Malformed.Errorf(`the header type is %s; expected "eip4361" or "caip122"`, fault.Quote(headerType))
	}
	return nil
}
