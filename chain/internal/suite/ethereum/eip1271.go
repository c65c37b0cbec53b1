package ethereum

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

const wordSize = 32

// magic is both the selector of isValidSignature(bytes32,bytes) and the answer that means yes.
var magic = []byte{0x16, 0x26, 0xba, 0x7e}

// Contract returns the check for an eip1271 signature, which may be wrapped as ERC-6492 says.
func Contract(account did.Account, signature []byte) (token.Verifier, error) {
	wallet, err := addressOf(account)
	if err != nil {
		return nil, err
	}
	deployment, signature, err := unwrap(signature)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, call token.Caller, text []byte) error {
		to, data := (*[20]byte)(&wallet), encodeIsValidSignature(Hash(text), signature)
		if deployment != nil {
			to, data = nil, deployment.deployAndAsk(wallet, data)
		}
		answer, err := call(ctx, account.Reference(), to, data)
		if err != nil {
			return err
		}
		// The whole word must match: a contract that echoes its input also begins with the magic bytes.
		if !bytes.HasPrefix(answer, common.RightPadBytes(magic, wordSize)) {
			return fault.BadSignature.Errorf("the wallet contract %s on chain %s does not accept the signature", wallet, account.Chain)
		}
		return nil
	}, nil
}

// encodeIsValidSignature is the calldata of isValidSignature(hash, signature).
func encodeIsValidSignature(hash, signature []byte) []byte {
	padding := make([]byte, (wordSize-len(signature)%wordSize)%wordSize)
	return slices.Concat(magic, hash, word(2*wordSize), word(len(signature)), signature, padding)
}

func word(n int) []byte { return binary.BigEndian.AppendUint64(make([]byte, wordSize-8), uint64(n)) }
