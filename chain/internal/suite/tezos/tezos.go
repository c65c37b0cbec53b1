// Package tezos checks the signature of a tz1 account. The address is only a hash, so the public key
// follows the signature.
package tezos

import (
	"encoding/binary"
	"errors"
	"slices"

	"golang.org/x/crypto/blake2b"

	"github.com/cacaonode/cacaonode/chain/internal/base58check"
	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/eddsa"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

const signatureSize, keySize, signatureTextSize = 64, 32, 99

var (
	signaturePrefix = []byte{0x09, 0xf5, 0xcd, 0x86, 0x12} // edsig
	keyPrefix       = []byte{0x0d, 0x0f, 0x25, 0xd9}       // edpk
	addressPrefix   = []byte{0x06, 0xa1, 0x9f}             // tz1
)

// DecodeSignature reads "edsig…edpk…" as the signature's bytes, then the key's.
func DecodeSignature(text string) ([]byte, error) {
	if len(text) <= signatureTextSize {
		return nil, errors.New("expected an edsig signature followed by an edpk key")
	}
	signature, err := base58check.Decode(text[:signatureTextSize], signaturePrefix, signatureSize)
	if err != nil {
		return nil, err
	}
	key, err := base58check.Decode(text[signatureTextSize:], keyPrefix, keySize)
	return append(signature, key...), err
}

// EncodeSignature is the inverse of DecodeSignature.
func EncodeSignature(signed []byte) string {
	return base58check.Encode(signaturePrefix, signed[:signatureSize]) + base58check.Encode(keyPrefix, signed[signatureSize:])
}

// ParseKey reads "edpk…".
func ParseKey(text string) (key []byte, ok bool) {
	key, err := base58check.Decode(text, keyPrefix, keySize)
	return key, err == nil
}

// Address returns the tz1 address of a key.
func Address(key []byte) string {
	hash, _ := blake2b.New(20, nil) // fails only for a size past 64
	hash.Write(key)
	return base58check.Encode(addressPrefix, hash.Sum(nil))
}

// Verifier returns the check for a tezos:ed25519 signature.
func Verifier(account did.Account, signed []byte) (token.Verifier, error) {
	if len(signed) != signatureSize+keySize {
		return nil, fault.Malformed.Errorf("a Tezos signature with its key has %d bytes, not %d", signatureSize+keySize, len(signed))
	}
	signature, key := signed[:signatureSize], signed[signatureSize:]
	signer := Address(key)
	return token.Offline(func(text []byte) error {
		if signer != account.Address {
			return fault.BadSignature.Errorf("the attached key belongs to %s, not to the issuer %s", signer, account.Address)
		}
		packed := binary.BigEndian.AppendUint32([]byte{0x05, 0x01}, uint32(len(text))) // a Micheline string
		if digest := blake2b.Sum256(slices.Concat(packed, text)); !eddsa.Verify(key, digest[:], signature) {
			return fault.BadSignature.Errorf("the signature was not made by %s over this text", signer)
		}
		return nil
	}), nil
}
