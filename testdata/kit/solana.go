package kit

import (
	"crypto/ed25519"

	"github.com/mr-tron/base58"
)

// Solana is a wallet on that network.
type Solana struct {
	Address string
	Key     ed25519.PrivateKey
}

// SolanaWallet returns the wallet with a name.
func SolanaWallet(name string) Solana {
	key := ed25519.NewKeyFromSeed(Secret(name))
	return Solana{base58.Encode(key[ed25519.SeedSize:]), key}
}

// Text is a sign-in to example.com, with whatever follows the address.
func (s Solana) Text(rest string) string {
	return "example.com wants you to sign in with your Solana account:\n" + s.Address + rest
}

// Sign returns a signature in base58.
func (s Solana) Sign(text string) string { return base58.Encode(ed25519.Sign(s.Key, []byte(text))) }
