package bundle

// A block over limits.block is skipped unread, and stands as a problem. But a backup was written under other limits,
// and a restore must still learn from such a block what the backup lists, and what is revoked.

import (
	"context"
	"math"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// Unlimited returns a source of the presentation's blocks that also reads those of a CAR that are over the limit
// on a block. It is for a backup from someone who may restore one, since it holds each such block in memory.
func (p *Presentation) Unlimited() chain.Source { return unlimited{p} }

type unlimited struct{ presentation *Presentation }

func (u unlimited) Blocks(ctx context.Context, want []cid.Cid) ([]chain.Block, error) {
	blocks, err := u.presentation.Blocks(ctx, want)
	if err != nil || u.presentation.car == nil {
		return blocks, err
	}
	for i, block := range blocks {
		if blocks[i], err = u.presentation.car.readOversize(block, math.MaxInt32); err != nil {
			return nil, err
		}
	}
	return blocks, nil
}

// readOversize returns a block that was skipped, with its data if that is under limit bytes. It returns any
// other block as it is.
func (x *carIndex) readOversize(block chain.Block, limit int32) (chain.Block, error) {
	s := x.find(block.CID)
	if s.size >= 0 || -s.size >= limit {
		return block, nil
	}
	data, err := x.input.read(s.offset, int(-s.size))
	if err != nil {
		return block, err
	}
	whole := chain.Block{CID: block.CID, Data: data}
	if !whole.IsIntact() {
		return block, unreadable("the block %.200s does not hash to its CID; the file was damaged or altered", block.CID)
	}
	return whole, nil
}
