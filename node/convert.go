package node

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"slices"
	"strings"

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
	// Warning is set when the token's signature does not hold, and so will not in the new form, or when its chain is
	// revoked, or may be.
	Warning string
}

// Convert writes the one tip of an input in another form, keeping its signature. format is for the
// forms that are bundles, and is text if empty. Revocations beside the tip are not counted as tips, and a bundle
// has them as [Node.Export] does. It stores nothing but what it fetched.
func (n *Node) Convert(ctx context.Context, input io.Reader, form Form, format Format, options Options) (converted Converted, err error) {
	format = cmp.Or(format, bundle.Text)
	if err := format.Validate(); err != nil {
		return converted, requestError{err}
	}
	err = n.withInput(ctx, input, options, func(c *call, p *bundle.Presentation) error {
		tip, ok := c.soleTip(p)
		if len(p.Roots()) == 1 { // which may itself be a revocation
			tip = p.Roots()[0]
		} else if !ok {
			return badRequest("the input has %d tips, and convert takes one besides any revocations", len(p.Roots()))
		}
		converted, err = c.convert(ctx, tip, form, format)
		return err
	})
	return converted, err
}

func (c *call) convert(ctx context.Context, tip cid.Cid, form Form, format Format) (converted Converted, _ error) {
	c.givesVerdicts = true // to hear of the revocations that a verdict would
	loaded, blocks, err := c.chainBlocks(ctx, tip, true)
	if err != nil {
		return converted, err
	}
	if converted.Data, err = loaded.Convert(form); err != nil {
		return converted, badRequest("%s", err)
	}
	isBundle := form == chain.CAIP74 || form == chain.CAIP196
	out := c.newOutgoing()
	out.addChain(tip, loaded, blocks, c.rules.Limits)
	// An input's revocation that has no effect here may have one later, or elsewhere.
	for _, revocation := range c.ineffective {
		if !isBundle || revocation == tip {
			continue
		}
		beside, more, err := c.chainBlocks(ctx, revocation, true)
		if err != nil {
			return converted, err
		}
		out.addChain(revocation, beside, more, c.rules.Limits)
		blocks = append(blocks, more...)
	}
	if err := c.gatherRevocations(ctx, out); err != nil {
		return converted, err
	}
	converted.Warning = conversionWarning(loaded.Details()[0].Problem, out, isBundle)
	if form == chain.SIWX || form == chain.ZCAP {
		return converted, nil
	}
	blocks[0] = chain.BareBlock(converted.Data)
	converted.CID = blocks[0].CID.String()
	if !isBundle {
		return converted, nil
	}
	// A revocation of the tip names it in its old container, which is among the proofs.
	roots := slices.Concat([]cid.Cid{blocks[0].CID}, out.tips[1:], out.revocations)
	var written bytes.Buffer
	err = bundle.Write(&written, format, roots, bundle.Each(slices.Concat(blocks, out.proofs)))
	converted.Data = written.Bytes()
	return converted, err
}

func conversionWarning(flaw *Problem, out *outgoing, isBundle bool) string {
	var warnings []string
	if flaw != nil {
		warnings = append(warnings, string(flaw.Code)+": "+flaw.Message)
	}
	if len(out.revocations) > 0 {
		fate := "which this form cannot carry; export keeps it"
		if isBundle {
			fate = "which follows the tip in the bundle"
		}
		warnings = append(warnings, "revoked: the chain is revoked by "+out.revocations[0].String()+", "+fate)
	}
	if warning := out.warning(); warning != "" {
		warnings = append(warnings, warning)
	}
	return strings.Join(warnings, "; ")
}
