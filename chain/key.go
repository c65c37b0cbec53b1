package chain

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/crypto"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/suite/ethereum"
)

// KeyType names a kind of private key.
type KeyType string

// The kinds of key that can sign a [Draft].
const (
	Ed25519   KeyType = "ed25519"
	Secp256k1 KeyType = "secp256k1"
)

// SecretSize is the length of either kind's secret.
const SecretSize = 32

// Key is a private key. One of its fields is set.
type Key struct {
	ed25519   ed25519.PrivateKey
	secp256k1 *ecdsa.PrivateKey
}

// NewKey makes a key from [SecretSize] random bytes.
func NewKey(keyType KeyType, secret []byte) (*Key, error) {
	switch {
	case len(secret) != SecretSize:
		return nil, fmt.Errorf("the secret has %d bytes; expected %d", len(secret), SecretSize)
	case keyType == Ed25519:
		return &Key{ed25519: ed25519.NewKeyFromSeed(secret)}, nil
	case keyType == Secp256k1:
		private, err := crypto.ToECDSA(secret)
		return &Key{secp256k1: private}, err
	}
	return nil, fmt.Errorf("%q is not a key type; expected %s or %s", keyType, Ed25519, Secp256k1)
}

// DID returns the key's did:key.
func (k *Key) DID() string {
	if k.secp256k1 != nil {
		return did.Key{Type: did.Secp256k1, Bytes: crypto.CompressPubkey(&k.secp256k1.PublicKey)}.String()
	}
	return did.Key{Type: did.Ed25519, Bytes: k.ed25519[ed25519.SeedSize:]}.String()
}

// Account returns the did:pkh of a secp256k1 key on an EVM chain, and "" for another kind of key.
func (k *Key) Account(chainID string) string {
	if k.secp256k1 == nil {
		return ""
	}
	return did.EthereumPrefix + chainID + ":" + crypto.PubkeyToAddress(k.secp256k1.PublicKey).Hex()
}

// Sign signs a draft's message, and returns the signature as [Assemble] takes it.
func (k *Key) Sign(message string) (string, error) {
	switch {
	case isSignIn(message) && k.secp256k1 == nil:
		return "", errors.New("only a secp256k1 key can sign an Ethereum sign-in")
	case isSignIn(message):
		signature, err := crypto.Sign(ethereum.Hash([]byte(message)), k.secp256k1)
		if err != nil {
			return "", err
		}
		signature[64] += 27
		return fmt.Sprintf("%#x", signature), nil
	}
	signature, err := k.SignBytes([]byte(message))
	return base64.RawURLEncoding.EncodeToString(signature), err
}

// SignBytes signs as the key's did:key, with EdDSA or ES256K.
func (k *Key) SignBytes(text []byte) ([]byte, error) {
	if k.secp256k1 == nil {
		return ed25519.Sign(k.ed25519, text), nil
	}
	digest := sha256.Sum256(text)
	signature, err := crypto.Sign(digest[:], k.secp256k1)
	if err != nil {
		return nil, err
	}
	return signature[:64], nil
}
