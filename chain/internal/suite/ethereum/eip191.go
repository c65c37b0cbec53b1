// Package ethereum checks the signatures of Ethereum accounts: keys (EIP-191) and contracts (EIP-1271).
package ethereum

import (
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// Hash is the digest that personal_sign signs. The length counts bytes, not characters.
func Hash(text []byte) []byte {
	prefix := strconv.AppendInt([]byte("\x19Ethereum Signed Message:\n"), int64(len(text)), 10)
	return crypto.Keccak256(prefix, text)
}

// Checksummed returns an address in its EIP-55 form.
func Checksummed(address string) string { return common.HexToAddress(address).Hex() }

// DecodeHex reads a signature's text, with or without "0x".
func DecodeHex(text string) ([]byte, error) { return hex.DecodeString(strings.TrimPrefix(text, "0x")) }

// IsKeySignature reports whether a key could have made a signature. One that ends in 31 or 32 is a Safe owner's.
func IsKeySignature(signature []byte) bool {
	return len(signature) == 64 || len(signature) == 65 && signature[64] != 31 && signature[64] != 32
}

// Key returns the check for an eip191 signature.
func Key(account did.Account, signature []byte) (token.Verifier, error) {
	address, err := addressOf(account)
	return token.Offline(func(text []byte) error {
		signer, err := recoverSigner(text, signature)
		if err == nil && signer != address {
			return fault.BadSignature.Errorf("the signature recovers to %s, not to the issuer %s", signer, address)
		}
		return err
	}), err
}

func addressOf(account did.Account) (common.Address, error) {
	if !account.IsEthereum() {
		return common.Address{}, fault.Malformed.Errorf("the issuer %s needs a decimal chain id and a 20-byte hex address",
			fault.Quote(account.String()))
	}
	return common.HexToAddress(account.Address), nil
}

// recoverSigner returns the address that signed text. The last byte may be 27, 28, 0 or 1, or be folded
// into s as EIP-2098 does.
func recoverSigner(text, signature []byte) (common.Address, error) {
	if len(signature) != 64 && len(signature) != 65 {
		return common.Address{}, fault.BadSignature.Errorf("the signature has %d bytes; expected 64 or 65", len(signature))
	}
	rsv := make([]byte, 65)
	switch copy(rsv, signature); {
	case len(signature) == 64:
		rsv[64], rsv[32] = rsv[32]>>7, rsv[32]&0x7f
	case rsv[64] == 27 || rsv[64] == 28:
		rsv[64] -= 27
	case rsv[64] > 1:
		return common.Address{}, fault.BadSignature.Errorf("the signature ends in %d; expected 27, 28, 0 or 1", rsv[64])
	}
	key, err := crypto.Ecrecover(Hash(text), rsv)
	if err != nil {
		return common.Address{}, fault.BadSignature.Errorf("the signature recovers to no address")
	}
	return common.BytesToAddress(crypto.Keccak256(key[1:])), nil
}
