package token

import (
	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Block is bytes and their CID.
type Block struct {
	CID  cid.Cid
	Data []byte
}

// NewBlock names data with a version 1, sha2-256 CID.
func NewBlock(codec uint64, data []byte) Block {
	hash, _ := multihash.Sum(data, multihash.SHA2_256, -1) // sha2-256 is always registered
	return Block{cid.NewCidV1(codec, hash), data}
}

// ParseCID reads a CID in any multibase.
func ParseCID(text string) (cid.Cid, error) {
	const longest = 600 // a 64-byte hash in base 2; base58 takes quadratic time on more
	if len(text) <= longest {
		if c, err := cid.Decode(text); err == nil {
			return c, nil
		}
	}
	return cid.Undef, fault.Malformed.Errorf("%s is not a CID", fault.Quote(text))
}

// CheckCID bounds a binary CID. Call it before base58, which takes quadratic time.
func CheckCID(binary string) error {
	const longest = 128 // twice the longest hash
	if len(binary) > longest {
		return fault.Malformed.Errorf("a link of %d bytes is too long to be the CID of a token", len(binary))
	}
	return nil
}

// ParseCIDs reads a list of proofs. It is nil only if texts is.
func ParseCIDs(texts []string, limits Limits) ([]cid.Cid, error) {
	if err := limits.CheckProofs(len(texts)); err != nil || texts == nil {
		return nil, err
	}
	cids := make([]cid.Cid, len(texts))
	for i, text := range texts {
		var err error
		if cids[i], err = ParseCID(text); err != nil {
			return nil, err
		}
	}
	return cids, nil
}
