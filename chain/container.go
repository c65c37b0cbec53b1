package chain

import (
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/format/ucan1"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// ParseContainer reads the map in a UCAN 1.0 container, with at most so many tokens. Its tips are the
// invocations or, if there are none, the last delegations. The error is a [*Problem].
func ParseContainer(data []byte, mostTokens int, limits Limits) (tips []cid.Cid, blocks []Block, _ error) {
	tokens, err := ucan1.Unpack(data, mostTokens)
	if err != nil {
		return nil, nil, problemOf("", err)
	}
	for _, data := range tokens {
		blocks = append(blocks, newBlock(cid.DagCBOR, data))
	}
	slices.SortFunc(blocks, func(a, b Block) int { return strings.Compare(a.CID.KeyString(), b.CID.KeyString()) })
	blocks = slices.CompactFunc(blocks, func(a, b Block) bool { return a.CID == b.CID })
	return tipsAmong(blocks, limits.OrDefaults()), blocks, nil
}

// tipsAmong also picks what it cannot read, unless another token names it. A damaged invocation must not
// leave its delegations to be judged in its place.
func tipsAmong(blocks []Block, limits Limits) []cid.Cid {
	var invocations, broken, unrecognized, delegations []cid.Cid
	var principals []Delegation
	named, issued := cid.NewSet(), map[string]int{}
	for _, block := range blocks {
		t, err := Decode(block, limits)
		isDelegation, isInvocation := false, false
		if err == nil && t.model.Command != nil {
			isDelegation = t.model.Command.Role == token.Delegation
			isInvocation = !isDelegation
		} else if len(block.Data) <= limits.Block {
			tree, _ := value.DecodeCBOR(block.Data, limits.Nesting) // what does not decode claims nothing
			isDelegation, isInvocation = ucan1.Claims(tree)
		}
		switch {
		case isInvocation:
			invocations = append(invocations, block.CID)
			for i := 0; err == nil && i < len(t.Links()); i++ {
				named.Add(t.Links()[i])
			}
		case !isDelegation:
			unrecognized = append(unrecognized, block.CID)
		case err != nil:
			broken = append(broken, block.CID)
		default:
			d, _ := t.Delegation()
			delegations, principals = append(delegations, block.CID), append(principals, d)
			issued[d.Issuer]++
		}
	}
	if unrecognized = slices.DeleteFunc(unrecognized, named.Has); invocations != nil {
		return slices.Concat(unrecognized, invocations)
	}
	var last []cid.Cid
	for i, d := range principals {
		if others := issued[d.Audience]; others == 0 || others == 1 && d.Issuer == d.Audience {
			last = append(last, delegations[i])
		}
	}
	if last == nil {
		last = delegations
	}
	return slices.Concat(unrecognized, broken, last)
}
