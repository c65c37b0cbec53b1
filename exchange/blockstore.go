package exchange

import (
	"context"
	"errors"

	"github.com/ipfs/boxo/blockstore"
	blocks "github.com/ipfs/go-block-format"
	"github.com/ipfs/go-cid"
	format "github.com/ipfs/go-ipld-format"
)

// Blockstore shows a holder to boxo. It is read-only, so nothing that a peer sends is stored unchecked.
func Blockstore(holder Holder) blockstore.Blockstore { return readOnly{holder} }

type readOnly struct{ holder Holder }

var errReadOnly = errors.New("blocks are stored only by importing them")

func (r readOnly) Has(ctx context.Context, c cid.Cid) (bool, error) { return r.holder.Has(ctx, c) }

func (r readOnly) Get(ctx context.Context, c cid.Cid) (blocks.Block, error) {
	data, err := r.holder.Get(ctx, c)
	if err == nil {
		return blocks.NewBlockWithCid(data, c)
	}
	if held, hasErr := r.holder.Has(ctx, c); !held && hasErr == nil {
		return nil, format.ErrNotFound{Cid: c}
	}
	return nil, err
}

func (r readOnly) GetSize(ctx context.Context, c cid.Cid) (int, error) {
	block, err := r.Get(ctx, c)
	if err != nil {
		return 0, err
	}
	return len(block.RawData()), nil
}

func (readOnly) DeleteBlock(context.Context, cid.Cid) error    { return errReadOnly }
func (readOnly) Put(context.Context, blocks.Block) error       { return errReadOnly }
func (readOnly) PutMany(context.Context, []blocks.Block) error { return errReadOnly }

func (readOnly) AllKeysChan(context.Context) (<-chan cid.Cid, error) {
	return nil, errors.ErrUnsupported
}
