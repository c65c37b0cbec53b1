// Package solana checks a Solana wallet's signature: Ed25519 over the text, by the key that is the address.
package solana

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/base58check"
	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/eddsa"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

const (
	keySize, signatureSize, domainSize = 32, 64, 32
	envelopeOpening                    = "\xffsolana offchain"
)

// DecodeSignature reads a signature in base58, hex, or base64 of either alphabet.
func DecodeSignature(text string) ([]byte, error) {
	if signature, err := base58check.Plain(text, signatureSize); err == nil {
		return signature, nil
	}
	if signature, err := hex.DecodeString(strings.TrimPrefix(text, "0x")); err == nil && len(signature) == signatureSize {
		return signature, nil
	}
	plain := strings.NewReplacer("+", "-", "/", "_").Replace(strings.TrimSuffix(text, "=="))
	signature, err := base64.RawURLEncoding.Strict().DecodeString(plain)
	if err != nil || len(signature) != signatureSize || strings.ContainsAny(text, "\r\n") {
		return nil, errors.New("not 64 bytes in base58, base64 or hex")
	}
	return signature, nil
}

// Verifier returns the check for a solana:ed25519 signature, over the text or over an envelope around it.
func Verifier(account did.Account, signature []byte) (token.Verifier, error) {
	key, err := base58check.Plain(account.Address, keySize)
	if err != nil {
		return nil, fault.Malformed.Errorf("the Solana address %s is %v", fault.Quote(account.Address), err)
	}
	return token.Offline(func(text []byte) error {
		if !holds(key, text, signature) {
			return fault.BadSignature.Errorf("the signature was not made by %s over this text", account.Address)
		}
		return nil
	}), nil
}

func holds(key, text, signature []byte) bool {
	fits := func(signed []byte) bool { return eddsa.Verify(key, signed, signature) }
	return fits(text) || slices.ContainsFunc(envelopes(key, text), fits)
}

// envelopes returns what a hardware wallet signs in place of the text: version 1, and version 0 if the text fits.
func envelopes(key, text []byte) [][]byte {
	all := [][]byte{slices.Concat([]byte(envelopeOpening+"\x01\x01"), key, text)}
	if len(text) <= math.MaxUint16 {
		domain := make([]byte, domainSize)
		name, _, _ := bytes.Cut(text, []byte(" wants you to sign in with your "))
		copy(domain, name)
		length := binary.LittleEndian.AppendUint16(nil, uint16(len(text)))
		all = append(all, slices.Concat([]byte(envelopeOpening+"\x00"), domain, []byte{0, 1}, key, length, text))
	}
	return all
}

// IsEnvelope reports whether bytes begin as an envelope of any version does.
func IsEnvelope(data []byte) bool { return bytes.HasPrefix(data, []byte(envelopeOpening)) }

// SignedInstead reports whether [Verifier] accepts a signature for an envelope's text, though it was not made over
// these very bytes.
func SignedInstead(account did.Account, envelope, signature []byte) bool {
	key, err := base58check.Plain(account.Address, keySize)
	return err == nil && !eddsa.Verify(key, envelope, signature) && holds(key, Unwrap(envelope), signature)
}

// Unwrap returns the text inside an envelope, and any other bytes as they are. The envelope is not trusted:
// [Verifier] makes its own.
func Unwrap(signed []byte) []byte {
	for version, size := range map[string]int{"\x00": domainSize + 2 + keySize + 2, "\x01": 1 + keySize} {
		if rest, ok := bytes.CutPrefix(signed, []byte(envelopeOpening+version)); ok && len(rest) >= size {
			return rest[size:]
		}
	}
	return signed
}
