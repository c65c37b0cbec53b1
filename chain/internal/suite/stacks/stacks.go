// Package stacks checks the signature of a Stacks account by recovering its address.
package stacks

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"math/big"
	"slices"
	"strings"

	"github.com/ethereum/go-ethereum/crypto"
	"golang.org/x/crypto/ripemd160" //nolint:staticcheck // Stacks addresses are defined with it.

	"github.com/cacaonode/cacaonode/chain/internal/base58check"
	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

const (
	mainnet, testnet = 22, 26
	c32Alphabet      = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
)

// Verifier returns the check for a stacks:secp256k1 signature: r, s and a recovery id.
func Verifier(account did.Account, signature []byte) (token.Verifier, error) {
	version := byte(mainnet)
	if strings.HasPrefix(account.Address, "ST") {
		version = testnet
	}
	return token.Offline(func(text []byte) error {
		if len(signature) != 65 || signature[64] > 3 {
			return fault.BadSignature.Errorf("the signature is not r, s and a recovery id in 65 bytes")
		}
		digest := sha256.Sum256(slices.Concat([]byte("\x17Stacks Signed Message:\n"), compactSize(len(text)), text))
		key, err := crypto.SigToPub(digest[:], signature)
		if err != nil {
			return fault.BadSignature.Errorf("the signature recovers to no address")
		}
		if signer := address(version, crypto.CompressPubkey(key)); signer != account.Address {
			return fault.BadSignature.Errorf("the signature recovers to %s, not to the issuer %s", signer, account.Address)
		}
		return nil
	}), nil
}

func compactSize(n int) []byte {
	switch {
	case n < 0xfd:
		return []byte{byte(n)}
	case n <= 0xffff:
		return binary.LittleEndian.AppendUint16([]byte{0xfd}, uint16(n))
	default:
		return binary.LittleEndian.AppendUint32([]byte{0xfe}, uint32(n))
	}
}

// Addresses returns those of a compressed key, on each network.
func Addresses(key []byte) []string { return []string{address(mainnet, key), address(testnet, key)} }

// address is the c32check form of a key's hash.
func address(version byte, key []byte) string {
	inner, outer := sha256.Sum256(key), ripemd160.New()
	outer.Write(inner[:])
	hash := outer.Sum(nil)
	body := slices.Concat(hash, base58check.Checksum(slices.Concat([]byte{version}, hash)))
	leadingZeros := len(body) - len(bytes.TrimLeft(body, "\x00"))
	digits := strings.Map(func(digit rune) rune {
		return rune(c32Alphabet[strings.IndexRune("0123456789abcdefghijklmnopqrstuv", digit)])
	}, new(big.Int).SetBytes(body).Text(32))
	return "S" + c32Alphabet[version:version+1] + strings.Repeat("0", leadingZeros) + digits
}
