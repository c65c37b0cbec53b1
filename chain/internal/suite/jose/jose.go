// Package jose checks the JWS algorithms that a did:key can sign with.
package jose

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"math/big"
	"slices"
	"strings"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	ethcrypto "github.com/ethereum/go-ethereum/crypto"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/eddsa"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

const minRSABits = 2048

// Algorithm is a JWS "alg" and the one key type that it fits.
type Algorithm struct {
	Name   string
	Key    did.KeyType
	Verify func(key, text, signature []byte) bool
}

var algorithms = []Algorithm{
	{"EdDSA", did.Ed25519, eddsa.Verify},
	{"ES256K", did.Secp256k1, verifyES256K},
	{"ES256", did.P256, verifyES256},
	{"RS256", did.RSA, verifyRS256},
}

// ByName finds an algorithm by its "alg".
func ByName(name string) (Algorithm, bool) {
	return find(func(a Algorithm) bool { return a.Name == name })
}

// ByKey finds the algorithm that a type of key signs with.
func ByKey(key did.KeyType) (Algorithm, bool) {
	return find(func(a Algorithm) bool { return a.Key == key })
}

func find(match func(Algorithm) bool) (Algorithm, bool) {
	if at := slices.IndexFunc(algorithms, match); at >= 0 {
		return algorithms[at], true
	}
	return Algorithm{}, false
}

// Attach gives t the check for a signature that its issuer made under a protected header.
func Attach(t *token.Token, header value.Value, signature []byte, limits token.Limits) error {
	var schema value.Schema
	name, issuer := schema.Text(header.Get("alg")), t.Issuer
	schema.Fail(limits.CheckDID(len(issuer)))
	algorithm, known := ByName(name)
	switch {
	case schema.Err != nil:
		return schema.Err
	case !known:
		return fault.Unsupported.Errorf("the algorithm %s is not EdDSA, ES256K, ES256 or RS256", fault.Quote(name))
	case header.Has("crit"):
		return fault.Unsupported.Errorf(`the header has "crit", and no JWS extension is supported`)
	case !did.IsValid(issuer):
		return fault.Malformed.Errorf("the issuer %s is not a DID", fault.Quote(issuer))
	case strings.HasPrefix(issuer, "did:pkh:"):
		return fault.Unsupported.Errorf("the issuer %s is an account, which signs in but signs no JWS", fault.Quote(issuer))
	case !did.IsKey(issuer):
		t.SignedBy = func(key did.Key, text []byte) bool {
			return algorithm.check(key, limits) == nil && algorithm.Verify(key.Bytes, text, signature)
		}
		return nil
	}
	key, err := did.ParseKey(issuer)
	if err != nil {
		return err
	}
	t.Verify = token.Offline(func(text []byte) error {
		if !algorithm.Verify(key.Bytes, text, signature) {
			return fault.BadSignature.Errorf("the %s signature was not made by %s over this token", name, issuer)
		}
		return nil
	})
	return algorithm.check(key, limits)
}

func (a Algorithm) check(key did.Key, limits token.Limits) error {
	switch {
	case key.Type != a.Key:
		return fault.Malformed.Errorf("the algorithm %s does not fit the key of %s", a.Name, key)
	case key.Type == did.RSA:
		return checkRSA(key.Bytes, limits)
	}
	return nil
}

func checkRSA(der []byte, limits token.Limits) error {
	key, err := x509.ParsePKCS1PublicKey(der)
	switch {
	case err != nil:
		return fault.Malformed.Errorf("the issuer's RSA key does not decode: %v", err)
	case key.N.BitLen() > limits.RSABits:
		return fault.Over("the size of the RSA key", limits.RSABits, "rsa_bits")
	case key.N.BitLen() < minRSABits:
		return fault.Unsupported.Errorf("the RSA key has %d bits; at least %d are needed", key.N.BitLen(), minRSABits)
	}
	return nil
}

func verifyRS256(der, text, signature []byte) bool {
	key, err := x509.ParsePKCS1PublicKey(der)
	digest := sha256.Sum256(text)
	return err == nil && rsa.VerifyPKCS1v15(key, crypto.SHA256, digest[:], signature) == nil
}

// verifyES256K lowers a high s first: WebCrypto-style signers write it, and go-ethereum refuses it.
func verifyES256K(key, text, signature []byte) bool {
	var s secp256k1.ModNScalar
	if len(signature) != 64 || s.SetByteSlice(signature[32:]) {
		return false
	}
	if s.IsOverHalfOrder() {
		s.Negate()
	}
	low, digest := s.Bytes(), sha256.Sum256(text)
	return ethcrypto.VerifySignature(key, digest[:], slices.Concat(signature[:32], low[:]))
}

func verifyES256(compressed, text, signature []byte) bool {
	key, ok := P256Key(compressed)
	if !ok || len(signature) != 64 {
		return false
	}
	digest := sha256.Sum256(text)
	return ecdsa.Verify(key, digest[:], new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:]))
}

// P256Key expands a compressed P-256 point.
func P256Key(compressed []byte) (*ecdsa.PublicKey, bool) {
	x, y := elliptic.UnmarshalCompressed(elliptic.P256(), compressed)
	if x == nil {
		return nil, false
	}
	point := slices.Concat([]byte{4}, x.FillBytes(make([]byte, 32)), y.FillBytes(make([]byte, 32)))
	key, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), point)
	return key, err == nil
}
