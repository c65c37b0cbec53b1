package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/store"
)

// Selection says what to export.
type Selection struct {
	// Exactly one of the next three is set.
	Tips  []cid.Cid
	Input io.Reader // any input, whose tips are exported
	All   bool      // a backup of the whole store

	// Partial allows a bundle that lacks a needed parent, or a backup that lacks a revocation lost to damage.
	Partial bool
	Format  Format // CARv1 if empty
}

// Export writes a bundle of the tips, followed by all their parents. The same tokens give the
// same bytes. If a needed token is out of reach it writes nothing, and the error is a [*Problem].
func (n *Node) Export(ctx context.Context, w io.Writer, selection Selection, options Options) error {
	format := cmp.Or(selection.Format, bundle.CARv1)
	if err := format.Validate(); err != nil {
		return requestError{err}
	}
	switch hasTips := len(selection.Tips) > 0; {
	case selection.Input != nil && !hasTips && !selection.All:
		return n.withInput(ctx, selection.Input, options, func(c *call, p *bundle.Presentation) error {
			return c.export(ctx, w, p.Roots(), format, selection.Partial)
		})
	case selection.Input != nil || hasTips == selection.All:
		return badRequest("export takes some CIDs, an input or all")
	case selection.All:
		return n.store.Backup(ctx, func(all store.Contents) error {
			if len(all.Unproven) > 0 && !selection.Partial {
				return &Problem{Code: chain.MissingProof, CID: all.Unproven[0].String(), Message: fmt.Sprintf(
					"a backup cannot keep the effect of the revocation %s, or of any other that `cacaonode check` lists as lost; "+
						"import them again, or pass --partial for a backup without them", all.Unproven[0])}
			}
			return bundle.WriteBackup(w, format, all.Roots, all.Others, all.Blocks)
		})
	}
	c, err := n.newCall(ctx, options)
	if err != nil {
		return err
	}
	return c.export(ctx, w, selection.Tips, format, selection.Partial)
}

func (c *call) export(ctx context.Context, w io.Writer, wanted []cid.Cid, format Format, partial bool) error {
	c.rules.Lenient = true // a bundle is no verdict
	var tipCIDs []cid.Cid
	var tipBlocks, parents []chain.Block
	seen := cid.NewSet()
	for _, tip := range wanted {
		if !seen.Visit(tip) {
			continue
		}
		_, blocks, err := c.chainBlocks(ctx, tip, partial)
		if err != nil {
			return err
		}
		tipCIDs, tipBlocks = append(tipCIDs, tip), append(tipBlocks, blocks[0])
		parents = append(parents, blocks[1:]...)
	}
	return bundle.Write(w, format, tipCIDs, bundle.Each(append(tipBlocks, parents...)))
}

// chainBlocks returns the blocks of a chain, tip first, and then any payloads that are at hand.
func (c *call) chainBlocks(ctx context.Context, tip cid.Cid, partial bool) (*chain.Chain, []chain.Block, error) {
	var needs []Problem
	loaded, err := c.resolve(ctx, tip, func(loaded *chain.Chain) (bool, error) {
		needs = loaded.Needs(c.rules)
		return len(needs) > 0, nil
	})
	if err != nil {
		return nil, nil, err
	}
	blocks, details := loaded.Blocks(), loaded.Details()
	if len(details) == 0 {
		return nil, nil, &needs[0]
	}
	for i, detail := range details {
		flaw := detail.Problem
		isJunk := flaw != nil && detail.Source == chain.FromNetwork && flaw.Code != chain.NeedsRPC
		switch {
		case i == 0 && (isJunk || detail.Format == ""):
			return nil, nil, flaw
		case isJunk:
			needs = append(needs, *flaw)
			blocks = slices.DeleteFunc(blocks, func(b chain.Block) bool { return b.CID.String() == detail.CID })
		case detail.Payload != "":
			payload, err := c.payload(ctx, cid.MustParse(detail.Payload))
			if err != nil {
				return nil, nil, err
			}
			blocks = append(blocks, payload...)
		}
	}
	if len(needs) > 0 && !partial {
		if needs[0].Code == chain.MissingProof {
			needs[0].Message += "; import it, or pass --partial to export without it"
		}
		return nil, nil, &needs[0]
	}
	return loaded.Chain, blocks, nil
}

// payload returns the block that a DagJWS signs, if an input or the store has it.
func (c *call) payload(ctx context.Context, id cid.Cid) ([]chain.Block, error) {
	found, err := c.local.Blocks(ctx, []cid.Cid{id})
	if err != nil || len(found) > 0 {
		return slices.DeleteFunc(found, func(b chain.Block) bool { return b.Problem != nil }), err
	}
	data, err := c.store.Get(ctx, id)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	return []chain.Block{{CID: id, Data: data}}, err
}
