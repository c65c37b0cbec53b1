package node

import (
	"context"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// sources asks each source in turn for what those before it lacked.
type sources []chain.Source

func (s sources) Blocks(ctx context.Context, want []cid.Cid) (found []chain.Block, err error) {
	for _, source := range s {
		more, err := source.Blocks(ctx, want)
		if err != nil || found == nil && len(more) == len(want) {
			return more, err
		}
		found = append(found, more...)
		want = slices.DeleteFunc(slices.Clone(want), func(c cid.Cid) bool {
			return slices.ContainsFunc(more, func(b chain.Block) bool { return b.CID == c })
		})
		if len(want) == 0 {
			break
		}
	}
	return found, nil
}

// Delegations asks only the sources that can search, which peers cannot.
func (s sources) Delegations(ctx context.Context, query chain.DelegationQuery, limit int) (found []cid.Cid, _ error) {
	for _, source := range s {
		if searcher, ok := source.(chain.Searcher); ok && len(found) < limit {
			more, err := searcher.Delegations(ctx, query, limit-len(found))
			if err != nil {
				return nil, err
			}
			found = append(found, more...)
		}
	}
	return found, nil
}
