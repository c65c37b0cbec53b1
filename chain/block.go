package chain

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Origin says where a block was found.
type Origin string

// The places that a node looks in, in order.
const (
	FromInput   Origin = "input"
	FromStore   Origin = "store"
	FromNetwork Origin = "network"
)

// Block is bytes and the CID that they claim.
type Block struct {
	CID    cid.Cid
	Data   []byte
	Origin Origin // FromInput if empty
	// Problem, when set, stands in for bytes that the source would not read, such as too many.
	Problem *Problem

	// signed is the text that came with the signature, which no other layout may replace.
	signed []byte
	// mayBeContract is set if the signature was taken for a key's only because no contract could be asked.
	mayBeContract bool
}

func (b Block) withHint(err error) error {
	if b.mayBeContract && fault.Of(err) == fault.BadSignature {
		return fmt.Errorf("%w; if the account is a contract wallet, give an endpoint for its chain with --rpc", err)
	}
	return err
}

// Source supplies blocks. It need not be trusted: every block is hashed.
type Source interface {
	// Blocks returns those of the wanted blocks that it can find, in any order. Siblings are asked
	// for together. The error is for a failure to look, not for a block that is absent.
	Blocks(ctx context.Context, want []cid.Cid) ([]Block, error)
}

// IsIntact reports whether the bytes hash to the CID (rule 1).
func (b Block) IsIntact() bool {
	prefix := b.CID.Prefix()
	if prefix.MhType == multihash.SHA2_256 && prefix.MhLength == sha256.Size {
		digest, hash := sha256.Sum256(b.Data), b.CID.KeyString()
		return hash[len(hash)-sha256.Size:] == string(digest[:])
	}
	actual, err := prefix.Sum(b.Data)
	return err == nil && bytes.Equal(actual.Hash(), b.CID.Hash())
}

// checkContent applies rule 1.
func (b Block) checkContent(limits Limits) error {
	switch {
	case b.Problem != nil:
		return b.Problem
	case len(b.Data) > limits.Block:
		return fault.Over("the size of the block", limits.Block, "block")
	case !b.CID.Defined():
		return fault.Malformed.Errorf("the block has no CID")
	}
	if err := checkHash(b.CID); err != nil {
		return err
	}
	if !b.IsIntact() {
		return fault.Malformed.Errorf("the block does not hash to its CID")
	}
	return nil
}

// checkHash refuses a weak or shortened hash, which would let one CID name two tokens.
func checkHash(c cid.Cid) error {
	const blake2b256 = multihash.BLAKE2B_MIN + 31
	prefix := c.Prefix()
	switch prefix.MhType {
	case multihash.SHA2_256, multihash.SHA2_512, multihash.SHA3_256, multihash.SHA3_512, multihash.BLAKE3, blake2b256:
		if prefix.MhLength >= sha256.Size && prefix.MhLength <= 2*sha256.Size {
			return nil
		}
	}
	return fault.Unsupported.Errorf("the CID's hash (code %#x, %d bytes) is not one that can name a token", prefix.MhType, prefix.MhLength)
}
