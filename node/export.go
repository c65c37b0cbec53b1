package node

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/store"
)

// Selection says what to export.
type Selection struct {
	Tips []cid.Cid
	// All, in place of Tips, makes a backup of the whole store.
	All bool
	// Partial allows a bundle that lacks a needed parent.
	Partial bool
	Format  Format // CARv1 if empty
}

// Export writes a bundle rooted at the tips, with every parent, tips first. The same tokens give the
// same bytes. If a needed token is out of reach it writes nothing, and the error is a [*Problem].
func (n *Node) Export(ctx context.Context, w io.Writer, selection Selection, options Options) error {
	format := cmp.Or(selection.Format, bundle.CARv1)
	if err := format.Validate(); err != nil {
		return requestError{err}
	}
	if selection.All == (len(selection.Tips) > 0) {
		return badRequest("export takes either some CIDs or all")
	}
	c, err := n.newCall(options)
	if err != nil {
		return err
	}
	if selection.All {
		return n.store.Backup(ctx, func(all store.Contents) error {
			return bundle.WriteBackup(w, format, all.Roots, all.Others, all.Blocks)
		})
	}
	var roots []cid.Cid
	var tips, parents []chain.Block
	for seen, i := cid.NewSet(), 0; i < len(selection.Tips); i++ {
		if tip := selection.Tips[i]; seen.Visit(tip) {
			_, blocks, err := c.gather(ctx, tip, selection.Partial)
			if err != nil {
				return err
			}
			roots, tips, parents = append(roots, tip), append(tips, blocks[0]), append(parents, blocks[1:]...)
		}
	}
	return bundle.Write(w, format, roots, bundle.Each(append(tips, parents...)))
}

// gather returns the blocks of a chain, tip first, and then the payloads that the store has for them.
func (c *call) gather(ctx context.Context, tip cid.Cid, partial bool) (*chain.Chain, []chain.Block, error) {
	var needs []Problem
	loaded, err := c.resolve(ctx, tip, func(loaded *chain.Chain) (bool, error) {
		needs = loaded.Needs(c.rules)
		return len(needs) > 0, nil
	})
	if err != nil {
		return nil, nil, err
	}
	blocks := loaded.Blocks()
	for _, detail := range loaded.Details() {
		if forged := detail.Problem; forged != nil && detail.Source == chain.FromNetwork && forged.Code != chain.NeedsRPC {
			needs = append(needs, *forged)
			blocks = slices.DeleteFunc(blocks, func(b chain.Block) bool { return b.CID.String() == forged.CID })
		} else if detail.CID == tip.String() && detail.Format == "" || detail.CID == "" {
			return nil, nil, forged
		}
		if payload, err := cid.Decode(detail.Payload); err == nil {
			data, err := c.store.Get(ctx, payload)
			if err == nil {
				blocks = append(blocks, chain.Block{CID: payload, Data: data})
			} else if !errors.Is(err, store.ErrNotFound) {
				return nil, nil, err
			}
		}
	}
	if hasTip := len(blocks) > 0 && blocks[0].CID == tip; len(needs) > 0 && (!partial || !hasTip) {
		if hasTip && needs[0].Code == chain.MissingProof {
			needs[0].Message += "; import it, or pass --partial to export without it"
		}
		return nil, nil, &needs[0]
	}
	return loaded, blocks, nil
}

// Converted is a token in another form.
type Converted struct {
	// CID is the new block's. It is empty for the JSON forms, which are not blocks.
	CID string
	// Data is a bundle with the token's parents for the two CACAO containers, and otherwise the text.
	Data []byte
	// Warning is set when the token's signature does not hold, and so will not in the new form.
	Warning string
}

// Convert writes the one root of an input in another form, keeping its signature. format is for the
// forms that are bundles, and is text if empty. It stores nothing but what it fetched.
func (n *Node) Convert(ctx context.Context, input io.Reader, form Form, format Format, options Options) (converted Converted, err error) {
	if format = cmp.Or(format, bundle.Text); format.Validate() != nil {
		return converted, requestError{format.Validate()}
	}
	err = n.begin(ctx, input, options, func(c *call, p *bundle.Presentation) error {
		if len(p.Roots()) != 1 {
			return badRequest("the input has %d roots, and convert takes one", len(p.Roots()))
		}
		loaded, blocks, err := c.gather(ctx, p.Roots()[0], true)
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
