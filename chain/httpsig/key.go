package httpsig

import (
	"bytes"
	"context"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/eddsa"
	"github.com/cacaonode/cacaonode/chain/internal/suite/ethereum"
	"github.com/cacaonode/cacaonode/chain/internal/suite/jose"
)

// How a keyid begins. ERC-8128's npm package and its later draft name a wallet differently.
const (
	keyPrefix     = "did:key:"
	packagePrefix = "erc8128:"
	draftPrefix   = "eip155:"
	draftTag      = "erc8128"
	// delegatedTag marks a request by ERC-8395, whose signer acts for another by grants that are not read here.
	delegatedTag = "erc8128-delegated"
)

// longestKeyID spares decoding base58, whose cost is quadratic, for what cannot be a key.
const longestKeyID = 256

var smallOrderKeys = eddsa.SmallOrderKeys()

// publicKey is a did:key or a wallet. It alone decides the algorithm.
type publicKey struct {
	principal string
	key       did.Key
	wallet    did.Account
}

func parseKeyID(keyID string) (publicKey, error) {
	switch prefix, rest, _ := strings.Cut(keyID, ":"); {
	case keyID == "":
		return publicKey{}, errorf(Narrow, "the signature lacks the parameter keyid (a string)")
	case len(keyID) > longestKeyID:
	case prefix+":" == packagePrefix || prefix+":" == draftPrefix:
		if wallet, ok := did.ParseAccount(did.EthereumPrefix + rest); ok && wallet.IsEthereum() && wallet.Chain[0] != '0' {
			return publicKey{principal: did.Principal(wallet.String()), wallet: wallet}, nil
		}
	default:
		key, err := did.ParseKey(keyID)
		if slices.ContainsFunc(smallOrderKeys, func(weak []byte) bool { return bytes.Equal(weak, key.Bytes) }) {
			return publicKey{}, errorf(Malformed, "anyone can sign for the keyid: it is an Ed25519 key of small order")
		}
		if err == nil && slices.Contains([]did.KeyType{did.Ed25519, did.P256, did.Secp256k1}, key.Type) {
			return publicKey{principal: did.Principal(keyID), key: key}, nil
		}
	}
	return publicKey{}, errorf(Malformed, "the keyid %s is not a did:key of Ed25519, P-256 or secp256k1, nor a wallet as erc8128:CHAIN:0x…", fault.Quote(keyID))
}

// verify passes if the key signed any of the texts.
func (k publicKey) verify(ctx context.Context, texts [][]byte, signature []byte, contracts chain.Contracts) error {
	if slices.ContainsFunc(texts, func(text []byte) bool { return k.hasSigned(ctx, text, signature) }) {
		return nil
	}
	switch {
	case k.key.Bytes != nil:
	case contracts != nil && contracts.Serves(k.wallet.Chain):
		return k.askContract(ctx, texts, signature, contracts)
	case !ethereum.IsKeySignature(signature):
		return k.needsRPCError()
	}
	return k.forgedError()
}

func (k publicKey) hasSigned(ctx context.Context, text, signature []byte) bool {
	if k.key.Type == did.Ed25519 {
		return eddsa.VerifyFrequent(k.key.Bytes, text, signature)
	}
	if algorithm, isKey := jose.ByKey(k.key.Type); isKey {
		return algorithm.Verify(k.key.Bytes, text, signature)
	}
	verify, err := ethereum.Key(k.wallet, signature)
	return err == nil && verify(ctx, nil, text) == nil
}

func (k publicKey) askContract(ctx context.Context, texts [][]byte, signature []byte, contracts chain.Contracts) error {
	verify, err := ethereum.Contract(k.wallet, signature)
	if err != nil {
		return errorf(Malformed, "%s", err)
	}
	for _, text := range texts {
		if err := verify(ctx, contracts.Call, text); err == nil {
			return nil
		} else if fault.Of(err) != fault.BadSignature {
			return k.needsRPCError()
		}
	}
	return k.forgedError()
}

func (k publicKey) needsRPCError() error {
	return errorf(NeedsRPC, "the signature could be a contract wallet's, and chain %s cannot be asked now", k.wallet.Chain)
}

func (k publicKey) forgedError() error {
	return errorf(Forged, "%s did not sign this request; sign it as it is sent, for the service's public origin", k.principal)
}
