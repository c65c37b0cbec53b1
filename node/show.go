package node

import (
	"context"
	"io"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
)

// Description is a chain's tokens in full, tip first.
type Description struct {
	CID     string   `json:"cid"`
	Tokens  []Detail `json:"tokens"`
	Missing []string `json:"missing"`
}

// Show describes the chain of each tip of an input.
func (n *Node) Show(ctx context.Context, input io.Reader, options Options, take func(Batch[Description]) error) error {
	return n.withInput(ctx, input, options, func(c *call, p *bundle.Presentation) error {
		return eachTip(ctx, p, take, func(tip cid.Cid) (Description, error) {
			loaded, err := c.resolve(ctx, tip, func(*chain.Chain) (bool, error) { return true, nil })
			if err != nil {
				return Description{}, err
			}
			description := Description{Tokens: loaded.Details(), Missing: append([]string{}, loaded.Missing()...)}
			if tip.Defined() {
				description.CID = tip.String()
			}
			return description, c.checkResultSize(p, loaded.Chain)
		})
	})
}
