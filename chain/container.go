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
// invocations or, if there are none, the last delegations. The revocations follow those. The error is a [*Problem].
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

// tipsAmong also picks what it cannot read, unless an invocation names it. A damaged invocation must not
// leave its delegations to be judged in its place. Nor may a revocation be judged in theirs, since it is valid
// though their chain is not. Revocations come last, for a caller that reads only the first verdict.
func tipsAmong(blocks []Block, limits Limits) []cid.Cid {
	c := contents{proofs: cid.NewSet(), targets: cid.NewSet()}
	for _, block := range blocks {
		c.add(block, limits)
	}
	if len(c.invocations) > 0 {
		isNamed := func(id cid.Cid) bool { return c.proofs.Has(id) || c.targets.Has(id) }
		return slices.Concat(slices.DeleteFunc(c.unrecognized, isNamed), c.invocations, c.revocations)
	}
	if c.holdsOnlyRevocationsAndTargets() {
		return c.revocations
	}
	return slices.Concat(c.unrecognized, c.broken, c.lastDelegations(), c.revocations)
}

// contents is a container's tokens, by kind.
type contents struct {
	invocations  []cid.Cid // also what is only tagged as one
	revocations  []cid.Cid
	delegations  []cid.Cid
	principals   []Delegation // of each of the delegations
	broken       []cid.Cid    // tagged as delegations, but not readable
	unrecognized []cid.Cid    // not tagged as UCAN 1.0
	proofs       *cid.Set     // what the invocations name
	targets      *cid.Set     // what the revocations name
}

func (c *contents) add(block Block, limits Limits) {
	t, err := decodeUnlessForged(block, limits)
	if err != nil || t.model.Command == nil {
		c.addByTag(block, limits)
		return
	}
	switch t.model.Command.Role {
	case token.Delegation:
		principals, _ := t.Delegation()
		c.delegations = append(c.delegations, block.CID)
		c.principals = append(c.principals, principals)
	case token.Invocation:
		c.invocations = append(c.invocations, block.CID)
		for _, proof := range t.Proofs {
			c.proofs.Add(proof)
		}
	case token.Revocation:
		c.revocations = append(c.revocations, block.CID)
		for _, target := range t.Revokes {
			c.targets.Add(target)
		}
	}
}

func (c *contents) addByTag(block Block, limits Limits) {
	var tree value.Value
	if len(block.Data) <= limits.Block {
		tree, _ = value.DecodeCBOR(block.Data, limits.Nesting) // what does not decode claims nothing
	}
	switch isDelegation, isInvocation := ucan1.Claims(tree); {
	case isInvocation:
		c.invocations = append(c.invocations, block.CID)
	case isDelegation:
		c.broken = append(c.broken, block.CID)
	default:
		c.unrecognized = append(c.unrecognized, block.CID)
	}
}

// holdsOnlyRevocationsAndTargets is true of the form in which revocations travel, since each needs its target to
// have effect. With any other token, the container presents a chain.
func (c *contents) holdsOnlyRevocationsAndTargets() bool {
	for _, id := range slices.Concat(c.unrecognized, c.broken, c.delegations) {
		if !c.targets.Has(id) {
			return false
		}
	}
	return true
}

// lastDelegations returns those whose audience issued no other one, or else all of them.
func (c *contents) lastDelegations() []cid.Cid {
	issued := map[string]int{}
	for _, d := range c.principals {
		issued[d.Issuer]++
	}
	var last []cid.Cid
	for i, d := range c.principals {
		if others := issued[d.Audience]; others == 0 || others == 1 && d.Issuer == d.Audience {
			last = append(last, c.delegations[i])
		}
	}
	if last == nil {
		return c.delegations
	}
	return last
}
