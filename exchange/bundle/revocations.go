package bundle

// A presentation's tips may include revocations of its other tips. This file finds them, also among the
// blocks that are too large to be judged.

import (
	"context"
	"slices"
	"sync"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// largestLookedInto is the largest block over limits.block that is still read, to see what it would revoke.
const largestLookedInto = 16 << 20

// foundRevocations is what examining a presentation's tips gave. They are examined once, however many of
// them are verified.
type foundRevocations struct {
	mutex sync.Mutex
	found *chain.InputRevocations
}

// RevocationsBeside makes the presentation a [chain.Presenter]. The options of the first call decide what can
// be checked.
func (p *Presentation) RevocationsBeside(ctx context.Context, tip cid.Cid, options chain.Options) (*chain.InputRevocations, error) {
	if len(p.others)+len(p.pending) == 0 && len(p.tips) == 1 && p.tips[0] == tip {
		return nil, nil
	}
	p.revocations.mutex.Lock()
	defer p.revocations.mutex.Unlock()
	if p.revocations.found != nil {
		return p.revocations.found, nil
	}
	found := &chain.InputRevocations{}
	found.Add(&chain.Finding{Unchecked: p.pending})
	for _, each := range slices.Concat(p.others, p.tips) {
		block, err := p.WholeBlock(each)
		if err != nil {
			return nil, err
		}
		finding, err := chain.Examine(ctx, p, block, options)
		if err != nil {
			return nil, err
		}
		if finding != nil {
			found.Add(finding)
		}
	}
	p.revocations.found = found
	return found, nil
}

// WholeBlock returns a tip's block for [chain.Examine], with its bytes even if they are over limits.block. It has
// none if the presentation only names the tip, or if they are over 16 MiB too.
func (p *Presentation) WholeBlock(tip cid.Cid) (chain.Block, error) {
	holder := p.holderOf(tip)
	if oversize, isOversize := p.oversizeTips[tip]; isOversize {
		holder = oversize.holder
		tip = oversize.tip
	}
	if holder.single != nil && holder.single.CID == tip {
		return *holder.single, nil
	}
	if holder.car == nil || holder.car.find(tip) == nil {
		return chain.Block{CID: tip}, nil
	}
	s := holder.car.find(tip)
	if s.size >= 0 || -s.size > largestLookedInto {
		return holder.car.block(tip, s)
	}
	data, err := holder.car.input.read(s.offset, int(-s.size))
	return chain.Block{CID: tip, Data: data}, err
}

// oversizeTip is the block behind a failed item, which was too large to read.
type oversizeTip struct {
	holder *Presentation
	tip    cid.Cid
}
