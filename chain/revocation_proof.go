package chain

import (
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
)

// revokerSearchFactor is how many times a chain's limits the search for a revoker may read. It keeps little of that.
const revokerSearchFactor = 16

// RevocationProof returns a revocation's block, and then the only ones that its effect rests on: those
// from each target up to the revoker (rule 15). It checks no signature, so source must hold only
// authentic tokens. If source lacks one of them, or the revoker is not among the issuers, the error is a [*Problem].
func RevocationProof(ctx context.Context, source Source, revocation cid.Cid, limits Limits) ([]Block, error) {
	search := newRevokerSearch(source, limits.OrDefaults(), func(block Block) (*Token, error) { return Decode(block, limits) })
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
	proof, err := search.proofBlocks(ctx, t)
	return append(blocks[:1], proof...), err
}

// reloadFromProof loads a revocation again from its proof alone, when what else its targets name has passed a
// limit. Otherwise a delegate could stay unrevoked by naming junk.
func (c *Chain) reloadFromProof(ctx context.Context, source Source) error {
	tip, limits := c.entries[0], c.auth.limits
	if c.tooLarge == nil && c.auth.calls <= limits.RPCCalls || !tip.mayBeAuthentic() && !tip.breaksNewRule || len(tip.targets) == 0 {
		return nil
	}
	options := Options{Limits: limits, Contracts: c.auth.contracts, Cache: c.auth.cache, Interrupted: c.auth.interrupted, Keys: c.auth.keys, Lenient: c.auth.lenient}
	narrowed, auth := newChain(tip.cid, options), newAuthenticator(options)
	search := newRevokerSearch(source, limits, func(block Block) (*Token, error) {
		t, err := auth.authenticate(ctx, block)
		_, breaksNewRule := errors.AsType[newRuleError](err)
		if err != nil && problemOf("", err).Code == NeedsRPC || breaksNewRule && c.auth.acceptedEarlier { // the narrowed chain will say so
			err = nil
		}
		return t, err
	})
	search.readsInline = true
	for _, block := range c.Blocks() {
		search.cached[block.CID] = block
	}
	proof, err := search.proofBlocks(ctx, tip.token)
	if err := checkInterrupted(c.auth.interrupted); err != nil {
		return err
	}
	if _, notFound := errors.AsType[*Problem](err); notFound {
		return nil
	} else if err != nil {
		return err
	}
	var flaw error
	if tip.breaksNewRule {
		flaw = newRuleError{tip.flaw}
	} else if tip.flaw != nil {
		flaw = tip.flaw
	}
	narrowed.record(ctx, narrowed.entries[0], tip.block, tip.token, flaw)
	narrowed.auth.dependsOnOptions = c.auth.dependsOnOptions
	if err := narrowed.loadGenerations(ctx, blockList(proof), everyEntry); err != nil {
		return err
	}
	narrowed.input = c.input
	*c = *narrowed
	return nil
}

type blockList []Block

func (l blockList) Blocks(_ context.Context, want []cid.Cid) ([]Block, error) {
	return slices.DeleteFunc(slices.Clone(l), func(b Block) bool { return !slices.Contains(want, b.CID) }), nil
}

// revokerSearch finds the shortest way from a revocation's targets up to a token that the revoker issued.
type revokerSearch struct {
	source        Source
	read          func(Block) (*Token, error)
	readsInline   bool              // only if read checks signatures, since a token may carry a forgery
	cached        map[cid.Cid]Block // what need not be asked of the source
	cacheRoom     int               // how many may still be cached
	tokens, bytes int               // how many may still be read
}

func newRevokerSearch(source Source, limits Limits, read func(Block) (*Token, error)) *revokerSearch {
	const largest = 1 << 26 // so that the product fits in any int
	return &revokerSearch{
		source: source, read: read, cached: map[cid.Cid]Block{}, cacheRoom: 1 << 20,
		tokens: revokerSearchFactor * min(limits.Tokens, largest), bytes: revokerSearchFactor * min(limits.ChainBytes, largest),
	}
}

// isSpent is true once the search may read no more, so that finding no revoker proves nothing.
func (s *revokerSearch) isSpent() bool { return s.tokens <= 0 || s.bytes <= 0 }

func (s *revokerSearch) proofBlocks(ctx context.Context, revocation *Token) (blocks []Block, err error) {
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

func (s *revokerSearch) pathToIssuer(ctx context.Context, target cid.Cid, issuer string, viaContractOrPin bool) (path []cid.Cid, err error) {
	children := map[cid.Cid]cid.Cid{target: cid.Undef}
	for queue := []cid.Cid{target}; len(queue) > 0 && !s.isSpent(); queue = queue[1:] {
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
		if t.model.Command != nil && (queue[0] != target || !t.isRevocableBy(issuer)) { // in UCAN 1.0, only the target itself counts (rule 23)
			continue
		}
		if t.isRevocableBy(issuer) {
			for step := queue[0]; step.Defined(); step = children[step] {
				path = append(path, step)
			}
			slices.Reverse(path)
			return path, nil
		}
		if isIntermediate := queue[0] != target; isIntermediate && !viaContractOrPin && t.needsContractOrPin() {
			continue
		}
		for i := 0; i < len(t.model.Inline) && s.readsInline; i++ {
			s.cache(Block{CID: t.model.Inline[i].CID, Data: t.model.Inline[i].Data, Origin: block.Origin})
		}
		for _, parent := range t.Proofs {
			if _, seen := children[parent]; !seen && len(queue) <= s.tokens && checkHash(parent) == nil {
				children[parent], queue = queue[0], append(queue, parent)
			}
		}
	}
	return nil, &Problem{MissingProof, nameOf(target), "the tokens from " + nameOf(target) + " up to its revoker were not found"}
}

// needsContractOrPin reports whether the token's signature holds only by a contract's or an operator's word.
func (t *Token) needsContractOrPin() bool {
	return t.model.SignatureType == signin.EthereumContract || t.model.SignedBy != nil
}

func (s *revokerSearch) block(ctx context.Context, c cid.Cid) (block Block, found bool, err error) {
	if block, found = s.cached[c]; found {
		return block, true, nil
	}
	blocks, err := s.source.Blocks(ctx, []cid.Cid{c})
	if err != nil || len(blocks) == 0 {
		return Block{CID: c}, false, err
	}
	s.cache(blocks[0])
	return blocks[0], true, nil
}

func (s *revokerSearch) cache(block Block) {
	if len(block.Data) <= s.cacheRoom {
		s.cached[block.CID], s.cacheRoom = block, s.cacheRoom-len(block.Data)
	}
}
