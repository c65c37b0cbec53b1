package chain

import (
	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/caip196"
	"github.com/cacaonode/cacaonode/chain/internal/format/caip74"
	"github.com/cacaonode/cacaonode/chain/internal/format/dagjws"
	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
	"github.com/cacaonode/cacaonode/chain/internal/format/ucan"
	"github.com/cacaonode/cacaonode/chain/internal/format/ucan1"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// formats are the CBOR forms of a token. The first that matches a block reads it.
var formats = []struct {
	codec   uint64
	matches func(block value.Value) bool
	decode  func(block value.Value, limits token.Limits) (*token.Token, error)
}{
	{cid.DagCBOR, caip74.Matches, caip74.Decode},
	{cid.DagCBOR, ucan.MatchesBlock, ucan.DecodeBlock},
	{cid.DagCBOR, caip196.Matches, caip196.Decode},
	{cid.DagCBOR, signin.MatchesText, signin.DecodeText},
	{cid.DagJOSE, dagjws.Matches, dagjws.Decode},
}

// decodeFormat reads a block whose content has been checked.
func decodeFormat(b Block, limits token.Limits) (*token.Token, error) {
	codec := b.CID.Type()
	if isCBORMap := len(b.Data) > 0 && b.Data[0]>>5 == 5; codec == cid.Raw && isCBORMap { // as TinyCloud names a CACAO
		codec = cid.DagCBOR
	}
	switch codec {
	case cid.Raw:
		return ucan.DecodeJWT(b.Data, limits)
	case cid.DagCBOR, cid.DagJOSE:
	default:
		return nil, fault.Unsupported.Errorf("the block's codec is %#x; tokens are dag-cbor, dag-jose or raw", codec)
	}
	block, err := decodeTree(b.Data, limits)
	if err != nil {
		return nil, err
	}
	for _, format := range formats {
		if format.codec == codec && format.matches(block) {
			return format.decode(block, limits)
		}
	}
	if codec == cid.DagCBOR && ucan1.Matches(block) { // it signs the block's own bytes
		return ucan1.Decode(b.Data, block, limits)
	}
	return nil, fault.Malformed.Errorf("the block is no CACAO, UCAN or DagJWS")
}

func decodeTree(data []byte, limits token.Limits) (value.Value, error) {
	if ucan1.IsList(data) {
		return ucan1.Skim(data, limits)
	}
	return value.DecodeCBOR(data, limits.Nesting)
}
