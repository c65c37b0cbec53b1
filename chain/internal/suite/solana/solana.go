// Package solana checks a Solana wallet's signature: Ed25519 over the text, by the key that is the address.
package solana

import (
	"github.com/cacaonode/cacaonode/chain/internal/base58check"
	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/eddsa"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// DecodeSignature reads a base58 signature.
func DecodeSignature(text string) ([]byte, error) { return base58check.Plain(text, 64) }

// Verifier returns the check for a solana:ed25519 signature.
func Verifier(account did.Account, signature []byte) (token.Verifier, error) {
	key, err := base58check.Plain(account.Address, 32)
	if err != nil {
		return nil, fault.Malformed.Errorf("the Solana address %s is %v", fault.Quote(account.Address), err)
	}
	return token.Offline(func(text []byte) error {
		if !eddsa.Verify(key, text, signature) {
			return fault.BadSignature.Errorf("the signature was not made by %s over this text", account.Address)
		}
		return nil
	}), nil
}
