package chain

import (
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
)

// searchRoom is how many times a chain's limits the search for a revoker may read. It keeps few of them.
const searchRoom = 16

// RevocationProof returns a revocation's block, and then the only ones that its effect rests on: those
// from each target up to the revoker (rule 15). It checks no signature, so source must hold only
// authentic tokens. If source lacks one of them, or
// the revoker is not among the issuers, the error is a [*Problem].
func RevocationProof(ctx context.Context, source Source, revocation cid.Cid, limits Limits) ([]Block, error) {
	search := newLineageSearch(source, limits.OrDefaults(), func(block Block) (*Token, error) { return Decode(block, limits) })
	blocks, err := source.Blocks(ctx, []cid.Cid{revocation})
	if err != nil {
		return nil, err
	}
	if len(blocks) == 0 {
		return nil, &Problem{MissingProof, nameOf(revocation), "the token " + nameOf(revocation) + " was not found"}
	}
	t, err := Decode(blocks[0], limits)
	if err != nil {
		return nil, err
	}
	if len(t.Revokes) == 0 {
		return nil, &Problem{Malformed, nameOf(revocation), "the token revokes nothing"}
	}
	lineage, err := search.lineage(ctx, t)
	return append(blocks[:1], lineage...), err
}

// narrow loads a revocation again from its proof alone, when what else its targets name has passed a
// limit. Otherwise a delegate could stay unrevoked by naming junk.
func (c *Chain) narrow(ctx context.Context, source Source) error {
	tip, limits := c.entries[0], c.auth.limits
	if c.tooLarge == nil && c.auth.calls <= limits.RPCCalls || !tip.mayBeAuthentic() && !tip.isOutlawed || len(tip.targets) == 0 {
		return nil
	}
	options := Options{Limits: limits, Contracts: c.auth.contracts, Cache: c.auth.cache, Interrupted: c.auth.interrupted, Keys: c.auth.keys, Lenient: c.auth.lenient}
	narrowed, auth := newChain(tip.cid, options), newAuthenticator(options)
	search := newLineageSearch(source, limits, func(block Block) (*Token, error) {
		t, err := auth.examine(ctx, block)
		_, isOutlawed := errors.AsType[outlawed](err)
		if err != nil && problemOf("", err).Code == NeedsRPC || isOutlawed && c.auth.acceptsOutlawed { // the narrowed chain will say so
			err = nil
		}
		return t, err
	})
	search.readsInline = true
	for _, block := range c.Blocks() {
		search.held[block.CID] = block
	}
	lineage, err := search.lineage(ctx, tip.token)
	if err := interruption(c.auth.interrupted); err != nil {
		return err
	}
	if _, notFound := errors.AsType[*Problem](err); notFound {
		return nil
	} else if err != nil {
		return err
	}
	var flaw error
	if tip.isOutlawed {
		flaw = outlawed{tip.flaw}
	} else if tip.flaw != nil {
		flaw = tip.flaw
	}
	narrowed.place(ctx, narrowed.entries[0], tip.block, tip.token, flaw)
	narrowed.auth.dependsOnOptions = c.auth.dependsOnOptions
	if err := narrowed.loadGenerations(ctx, blockList(lineage), everyEntry); err != nil {
		return err
	}
	*c = *narrowed
	return nil
}

type blockList []Block

func (l blockList) Blocks(_ context.Context, want []cid.Cid) ([]Block, error) {
	return slices.DeleteFunc(slices.Clone(l), func(b Block) bool { return !slices.Contains(want, b.CID) }), nil
}

// lineageSearch finds the shortest way from a revocation's targets up to a token that the revoker issued.
type lineageSearch struct {
	source        Source
	read          func(Block) (*Token, error)
	readsInline   bool              // only if read checks signatures, since a token may carry a forgery
	held          map[cid.Cid]Block // what need not be asked of the source
	heldBytes     int               // that may still be added to held
	tokens, bytes int               // that may still be read
}

func newLineageSearch(source Source, limits Limits, read func(Block) (*Token, error)) *lineageSearch {
	const largest = 1 << 26 // so that the product fits in any int
	return &lineageSearch{
		source: source, read: read, held: map[cid.Cid]Block{}, heldBytes: 1 << 20,
		tokens: searchRoom * min(limits.Tokens, largest), bytes: searchRoom * min(limits.ChainBytes, largest),
	}
}

func (s *lineageSearch) lineage(ctx context.Context, revocation *Token) (blocks []Block, err error) {
	listed := cid.NewSet()
	for _, target := range revocation.Revokes {
		// A contract can take its word back and a key can be unpinned, so a delegate could offer a short cut through its own.
		path, err := s.pathToIssuer(ctx, target, revocation.issuer, false)
		if _, notFound := errors.AsType[*Problem](err); notFound {
			path, err = s.pathToIssuer(ctx, target, revocation.issuer, true)
		}
		if err != nil {
			return nil, err
		}
		for _, step := range slices.DeleteFunc(path, func(c cid.Cid) bool { return !listed.Visit(c) }) {
			block, _, err := s.block(ctx, step)
			if err != nil {
				return nil, err
			}
			blocks = append(blocks, block)
		}
	}
	return blocks, nil
}

func (s *lineageSearch) pathToIssuer(ctx context.Context, target cid.Cid, issuer string, viaContracts bool) (path []cid.Cid, err error) {
	children := map[cid.Cid]cid.Cid{target: cid.Undef}
	for queue := []cid.Cid{target}; len(queue) > 0 && s.tokens > 0 && s.bytes > 0; queue = queue[1:] {
		block, found, err := s.block(ctx, queue[0])
		if err = errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		if s.tokens, s.bytes = s.tokens-1, s.bytes-len(block.Data); !found {
			continue
		}
		t, err := s.read(block)
		if err != nil {
			continue
		}
		if t.model.Command != nil && (queue[0] != target || !t.isRevocableBy(issuer)) { // it is no ancestor, and has none
			continue
		}
		if t.isRevocableBy(issuer) {
			for step := queue[0]; step.Defined(); step = children[step] {
				path = append(path, step)
			}
			slices.Reverse(path)
			return path, nil
		}
		if isIntermediate := queue[0] != target; isIntermediate && !viaContracts && t.isVouchedFor() {
			continue
		}
		for i := 0; i < len(t.model.Inline) && s.readsInline; i++ {
			s.hold(Block{CID: t.model.Inline[i].CID, Data: t.model.Inline[i].Data, Origin: block.Origin})
		}
		for _, parent := range t.Proofs {
			if _, seen := children[parent]; !seen && len(queue) <= s.tokens && checkHash(parent) == nil {
				children[parent], queue = queue[0], append(queue, parent)
			}
		}
	}
	return nil, &Problem{MissingProof, nameOf(target), "the tokens from " + nameOf(target) + " up to its revoker were not found"}
}

// isVouchedFor reports whether the token's signature holds only by a contract's or an operator's word.
func (t *Token) isVouchedFor() bool {
	return t.model.SignatureType == signin.EthereumContract || t.model.SignedBy != nil
}

func (s *lineageSearch) block(ctx context.Context, c cid.Cid) (block Block, found bool, err error) {
	if block, found = s.held[c]; found {
		return block, true, nil
	}
	blocks, err := s.source.Blocks(ctx, []cid.Cid{c})
	if err != nil || len(blocks) == 0 {
		return Block{CID: c}, false, err
	}
	s.hold(blocks[0])
	return blocks[0], true, nil
}

func (s *lineageSearch) hold(block Block) {
	if len(block.Data) <= s.heldBytes {
		s.held[block.CID], s.heldBytes = block, s.heldBytes-len(block.Data)
	}
}
