package signin

import (
	"context"
	"encoding/hex"

	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/suite/ethereum"
	"github.com/cacaonode/cacaonode/chain/internal/suite/solana"
	"github.com/cacaonode/cacaonode/chain/internal/suite/stacks"
	"github.com/cacaonode/cacaonode/chain/internal/suite/tezos"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// The two signature types of the eip155 namespace.
const (
	EthereumKey      = "eip191"
	EthereumContract = "eip1271"
)

// Suite is one way for a wallet to sign a sign-in text.
type Suite struct {
	Type, Namespace string
	size            int // of the usual signature, in bytes
	Encode          func(signature []byte) string
	decode          func(text string) ([]byte, error)
	verifier        func(account did.Account, signature []byte) (token.Verifier, error)
}

// suites lists each namespace's usual suite first.
var suites = []Suite{
	{EthereumKey, "eip155", 65, prefixedHex, ethereum.DecodeHex, ethereum.Key},
	{EthereumContract, "eip155", 65, prefixedHex, ethereum.DecodeHex, ethereum.Contract},
	{"solana:ed25519", "solana", 64, base58.Encode, solana.DecodeSignature, solana.Verifier},
	{"tezos:ed25519", "tezos", 96, tezos.EncodeSignature, tezos.DecodeSignature, tezos.Verifier},
	{"stacks:secp256k1", "stacks", 65, hex.EncodeToString, ethereum.DecodeHex, stacks.Verifier},
}

func prefixedHex(signature []byte) string { return "0x" + hex.EncodeToString(signature) }

// SuiteOf finds a suite by its CAIP-74 signature type.
func SuiteOf(signatureType string) (*Suite, error) {
	for i := range suites {
		if suites[i].Type == signatureType {
			return &suites[i], nil
		}
	}
	return nil, fault.Unsupported.Errorf("the signature type %s is not supported", fault.Quote(signatureType))
}

// UsualSuite finds the suite of a sign-in that names no signature type.
func UsualSuite(namespace string) (*Suite, error) {
	for i := range suites {
		if suites[i].Namespace == namespace {
			return &suites[i], nil
		}
	}
	return nil, fault.Unsupported.Errorf("sign-in is not supported for the namespace %s", fault.Quote(namespace))
}

// attach gives t the check of a sign-in's signature.
func (s *Suite) attach(t *token.Token, signed *siwx.Signed) (err error) {
	account, _ := did.ParseAccount(signed.Issuer)
	if account.Namespace != s.Namespace { // rule 2
		return fault.Malformed.Errorf("the signature type %s needs an issuer in did:pkh:%s, not %s",
			s.Type, s.Namespace, fault.Quote(signed.Issuer))
	}
	t.SignatureType, t.SignIn = s.Type, signed
	t.Verify, err = s.verifier(account, signed.Signature)
	return err
}

// Holds reports whether a signature fits a text. It is for a suite from [UsualSuite], which asks nobody.
func (s *Suite) Holds(account did.Account, text, signature []byte) bool {
	verify, err := s.verifier(account, signature)
	return err == nil && verify(context.Background(), nil, text) == nil
}

// Decode reads a signature as this suite's wallets spell it.
func (s *Suite) Decode(text string) ([]byte, error) {
	signature, err := s.decode(text)
	if err != nil {
		return nil, fault.Malformed.Errorf("the %s signature does not decode: %v", s.Type, err)
	}
	return signature, nil
}

// Placeholder returns a signature that decodes for a namespace and signs nothing.
func Placeholder(namespace string) string {
	suite, err := UsualSuite(namespace)
	if err != nil {
		return ""
	}
	return suite.Encode(make([]byte, suite.size))
}
