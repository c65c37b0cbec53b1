package node

import (
	"bytes"
	"cmp"
	"context"
	"io"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
)

// Converted is a token in another form.
type Converted struct {
	// CID is the new block's. It is empty for the JSON forms, which are not blocks.
	CID string
	// Data is a bundle with the token's parents for the two CACAO containers, and otherwise the text.
	Data []byte
	// Warning is set when the token's signature does not hold, and so will not in the new form.
	Warning string
}

// Convert writes the one tip of an input in another form, keeping its signature. format is for the
// forms that are bundles, and is text if empty. It stores nothing but what it fetched.
func (n *Node) Convert(ctx context.Context, input io.Reader, form Form, format Format, options Options) (converted Converted, err error) {
	format = cmp.Or(format, bundle.Text)
	if err := format.Validate(); err != nil {
		return converted, requestError{err}
	}
	err = n.withInput(ctx, input, options, func(c *call, p *bundle.Presentation) error {
		if len(p.Roots()) != 1 {
			return badRequest("the input has %d tips, and convert takes one", len(p.Roots()))
		}
		loaded, blocks, err := c.chainBlocks(ctx, p.Roots()[0], true)
		if err != nil {
			return err
		}
		if converted.Data, err = loaded.Convert(form); err != nil {
			return badRequest("%s", err)
		}
		if flaw := loaded.Details()[0].Problem; flaw != nil {
			converted.Warning = string(flaw.Code) + ": " + flaw.Message
		}
		if form == chain.SIWX || form == chain.ZCAP {
			return nil
		}
		blocks[0] = chain.BareBlock(converted.Data)
		if converted.CID = blocks[0].CID.String(); form == chain.JWT {
			return nil
		}
		var out bytes.Buffer
		err = bundle.Write(&out, format, []cid.Cid{blocks[0].CID}, bundle.Each(blocks))
		converted.Data = out.Bytes()
		return err
	})
	return converted, err
}
