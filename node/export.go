package node

import (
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
	// Exactly one of the next three is set.
	Tips  []cid.Cid
	Input io.Reader // any input, whose tips are exported
	All   bool      // a backup of the whole store

	// Partial allows a bundle that lacks a needed parent or a revocation that is pending or lost, and a backup that
	// lacks a revocation lost to damage.
	Partial bool
	Format  Format // CARv1 if empty
	// BeforeWriting, if set, is told what is about to be written. If it returns an error, nothing is.
	BeforeWriting func(Exported) error
}

// Exported describes a bundle or a backup.
type Exported struct {
	Counts
	// Warning is set if a revocation is left out, or may be.
	Warning string
}

func (s Selection) announce(exported Exported) error {
	if s.BeforeWriting == nil {
		return nil
	}
	return s.BeforeWriting(exported)
}

// Export writes a bundle of the tips, followed by all their parents. The revocations that end those chains are further
// roots, after the tips. The same tokens give the same bytes. If a needed token is out of reach, or a revocation is
// pending or lost, it writes nothing, and the error is a [*Problem].
func (n *Node) Export(ctx context.Context, w io.Writer, selection Selection, options Options) error {
	selection.Format = cmp.Or(selection.Format, bundle.CARv1)
	if err := selection.Format.Validate(); err != nil {
		return requestError{err}
	}
	switch hasTips := len(selection.Tips) > 0; {
	case selection.Input != nil && !hasTips && !selection.All:
		return n.withInput(ctx, selection.Input, options, func(c *call, p *bundle.Presentation) error {
			selection.Tips = p.Roots()
			return c.export(ctx, w, selection)
		})
	case selection.Input != nil || hasTips == selection.All:
		return badRequest("export takes some CIDs, an input or all")
	case selection.All:
		return n.backUp(ctx, w, selection)
	}
	c, err := n.newCall(ctx, options)
	if err != nil {
		return err
	}
	return c.export(ctx, w, selection)
}

func (c *call) export(ctx context.Context, w io.Writer, selection Selection) error {
	c.rules.Lenient = true // a bundle is no verdict
	c.givesVerdicts = true // but it needs every revocation that a verdict would
	var tipBlocks, parents []chain.Block
	out := c.newOutgoing()
	seen := cid.NewSet()
	for _, tip := range selection.Tips {
		if !seen.Visit(tip) {
			continue
		}
		loaded, blocks, err := c.chainBlocks(ctx, tip, selection.Partial)
		if err != nil {
			return err
		}
		out.addChain(tip, loaded, blocks, c.rules.Limits)
		tipBlocks = append(tipBlocks, blocks[0])
		parents = append(parents, blocks[1:]...)
	}
	if err := c.gatherRevocations(ctx, out); err != nil {
		return err
	}
	if leftOut := out.leftOut(); len(leftOut) > 0 && !selection.Partial {
		leftOut[0].Message += "; import the revocation, or pass --partial to export without it"
		return &leftOut[0]
	}
	counts := Counts{
		Tokens: int64(len(out.tokens)), Tips: int64(len(out.tips)),
		Revocations: int64(len(out.revocations)), Pending: int64(len(out.pending)),
	}
	if err := selection.announce(Exported{counts, out.warning()}); err != nil {
		return err
	}
	roots := slices.Concat(out.tips, out.revocations)
	return bundle.Write(w, selection.Format, roots, bundle.Each(slices.Concat(tipBlocks, parents, out.proofs)))
}

// chainBlocks returns the blocks of a chain, tip first, and then any payloads that are at hand.
func (c *call) chainBlocks(ctx context.Context, tip cid.Cid, partial bool) (resolved, []chain.Block, error) {
	var needs []Problem
	loaded, err := c.resolve(ctx, tip, func(loaded *chain.Chain) (bool, error) {
		needs = loaded.Needs(c.rules)
		return len(needs) > 0, nil
	})
	if err != nil {
		return loaded, nil, err
	}
	blocks, details := loaded.Blocks(), loaded.Details()
	if len(details) == 0 {
		return loaded, nil, &needs[0]
	}
	for i, detail := range details {
		flaw := detail.Problem
		isJunk := flaw != nil && detail.Source == chain.FromNetwork && flaw.Code != chain.NeedsRPC
		switch {
		case i == 0 && (isJunk || detail.Format == ""):
			return loaded, nil, flaw
		case isJunk:
			needs = append(needs, *flaw)
			blocks = slices.DeleteFunc(blocks, func(b chain.Block) bool { return b.CID.String() == detail.CID })
		case detail.Payload != "":
			payload, err := c.payload(ctx, cid.MustParse(detail.Payload))
			if err != nil {
				return loaded, nil, err
			}
			blocks = append(blocks, payload...)
		}
	}
	if len(needs) > 0 && !partial {
		if needs[0].Code == chain.MissingProof {
			needs[0].Message += "; import it, or pass --partial to export without it"
		}
		return loaded, nil, &needs[0]
	}
	return loaded, blocks, nil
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
