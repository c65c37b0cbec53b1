package chain

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Chain is a tip and the tokens that it reaches, decoded and with their signatures checked.
// Only [Chain.Fetch] changes it; the other methods are safe for concurrent use.
type Chain struct {
	entries  []*entry // tip first, then breadth first
	byCID    map[cid.Cid]*entry
	auth     authenticator
	bytes    int
	round    int // counts calls to load
	tooLarge *Problem
	links    []Link
	input    *InputRevocations // those beside the tip in its source, or nil
	account  account           // for loading and searching

	// These are for a tip that names no parents, which are then searched for.
	searchOptions *Options // nil once the search is done
	isSearched    bool
	searchLimit   error // what ended the search before it was complete
	candidates    []*entry
}

// entry is one CID that the chain names, found or not.
type entry struct {
	cid           cid.Cid
	name          string
	index         int
	depth         int // on the path that first met it
	askedInRound  int
	block         Block
	found         bool
	token         *Token   // nil unless it decodes
	flaw          *Problem // why it is absent or breaks rules 1 to 4
	isUnchecked   bool     // a search has not checked its signature yet
	isMalformed   bool     // a search could read its outline, but not the rest
	breaksNewRule bool     // that is its only flaw
	proofs        []*entry
	targets       []*entry
}

// notFound stands in until loading ends, to spare writing a message for every token that is then found.
var notFound = &Problem{Code: MissingProof}

func (e *entry) isAuthentic() bool { return e.flaw == nil }

// mayBeAuthentic is false once no answer from anyone could mend the token.
func (e *entry) mayBeAuthentic() bool {
	return e.token != nil && (e.flaw == nil || e.flaw.Code == NeedsRPC)
}

func (e *entry) links() []*entry {
	if len(e.targets) > 0 {
		return e.targets
	}
	return e.proofs
}

// Load reads a tip and all that it links to from source. Of options it uses Limits, Contracts, Cache,
// Lenient, Keys, AcceptedEarlier, Budget and Interrupted. The parents of a UCAN 1.0 delegation are sought in a
// source that is a [Searcher], and the other options then say which to prefer.
func Load(ctx context.Context, source Source, tip cid.Cid, options Options) (*Chain, error) {
	c := newChain(tip, options)
	c.searchOptions = &options
	c.account = options.Budget.newAccount()
	err := c.load(ctx, source, everyEntry)
	c.account = account{} // the chain may be kept, and must not keep what the budget remembers
	c.auth.budget = nil
	if presenter, isPresenter := source.(Presenter); isPresenter && err == nil {
		c.input, err = presenter.RevocationsBeside(ctx, tip, options)
	}
	return c, err
}

func newChain(tip cid.Cid, options Options) *Chain {
	c := &Chain{byCID: map[cid.Cid]*entry{}, auth: newAuthenticator(options)}
	c.add(tip, 1)
	return c
}

// Fetch asks another source for what is missing. It follows only tokens whose signatures may hold, so
// a forgery cannot make a node ask its peers for anything.
func (c *Chain) Fetch(ctx context.Context, source Source) error {
	return c.load(ctx, source, (*entry).mayBeAuthentic)
}

func (c *Chain) load(ctx context.Context, source Source, follow func(*entry) bool) error {
	if err := c.loadGenerations(ctx, source, follow); err != nil {
		return err
	}
	if err := c.reloadFromProof(ctx, source); err != nil {
		return err
	}
	return c.findParents(ctx, source)
}

// loadGenerations asks, a generation at a time, for what the tip reaches through the entries that pass follow.
func (c *Chain) loadGenerations(ctx context.Context, source Source, follow func(*entry) bool) error {
	defer c.finish() // after a failure too, since the chain may still be judged
	c.round++
	for c.tooLarge == nil {
		want := slices.DeleteFunc(c.breadthFirst(follow), func(e *entry) bool { return e.found || e.askedInRound == c.round })
		if len(want) == 0 {
			break
		}
		// Asking in parts bounds what a source can hand over before the limit on bytes is checked.
		for part := range slices.Chunk(want, c.auth.limits.Proofs) {
			if c.tooLarge != nil {
				break
			}
			blocks, err := source.Blocks(ctx, cidsOf(part))
			if err != nil {
				return err
			}
			for _, e := range part {
				e.askedInRound = c.round
				if at := slices.IndexFunc(blocks, func(b Block) bool { return b.CID == e.cid }); at >= 0 && !e.found && c.tooLarge == nil {
					c.addBlock(ctx, e, blocks[at])
				}
				if err := checkInterrupted(c.auth.interrupted); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func cidsOf(entries []*entry) []cid.Cid {
	cids := make([]cid.Cid, len(entries))
	for i, e := range entries {
		cids[i] = e.cid
	}
	return cids
}

func (c *Chain) addBlock(ctx context.Context, e *entry, block Block) {
	block.Origin = cmp.Or(block.Origin, FromInput)
	t, err := c.auth.authenticate(ctx, block)
	c.record(ctx, e, block, t, err)
}

// record keeps what authenticating a block gave, and names its links.
func (c *Chain) record(ctx context.Context, e *entry, block Block, t *Token, flaw error) {
	e.block, e.found, e.token, e.flaw = block, true, t, nil
	if flaw != nil {
		e.flaw = problemOf(e.name, flaw)
		_, e.breaksNewRule = errors.AsType[newRuleError](flaw)
	}
	if t == nil {
		c.countBytes(len(block.Data))
		return
	}
	if e.index == 0 && len(t.Revokes) > 0 {
		c.auth.calls = 0 // a revocation counts against no limit of its target's chain, or the largest could not be revoked
	} else {
		c.countBytes(t.size())
	}
	for _, proof := range t.Proofs {
		e.proofs = append(e.proofs, c.add(proof, e.depth+1))
	}
	for _, target := range t.Revokes {
		e.targets = append(e.targets, c.add(target, e.depth))
	}
	for _, inline := range t.model.Inline {
		if parent := c.byCID[inline.CID]; !parent.found && c.tooLarge == nil {
			c.addBlock(ctx, parent, Block{CID: inline.CID, Data: inline.Data, Origin: block.Origin})
		}
	}
}

func (c *Chain) add(id cid.Cid, depth int) *entry {
	if e := c.byCID[id]; e != nil {
		return e
	}
	e := &entry{cid: id, name: nameOf(id), index: len(c.entries), depth: depth}
	e.flaw = notFound
	if id.Defined() {
		if err := checkHash(id); err != nil { // no block could mend this, so nobody is asked for one
			e.flaw, e.found = problemOf(e.name, err), true
			e.block = Block{CID: id, Origin: FromInput, Problem: e.flaw}
		}
	}
	c.entries, c.byCID[id] = append(c.entries, e), e
	limits := c.auth.limits
	tokens := len(c.entries)
	if tip := c.entries[0].token; tip != nil && len(tip.Revokes) > 0 {
		tokens--
	}
	if tokens > limits.Tokens {
		c.markTooLarge(fault.Over("the number of tokens in the chain", limits.Tokens, "tokens"))
	}
	c.checkDepth(depth)
	return e
}

func (c *Chain) countBytes(bytes int) {
	if c.bytes += bytes; c.bytes > c.auth.limits.ChainBytes {
		c.markTooLarge(fault.Over("the size of the chain", c.auth.limits.ChainBytes, "chain_bytes"))
	}
	// Nothing is stored of a chain that is too large. So the budget never stops a revocation, which is no
	// command, or what a backup holds.
	mayStop := c.entries[0].command() != nil && !c.auth.acceptedEarlier
	if mayStop && !c.account.spend(loadingCost*bytes) {
		c.markTooLarge(errBudgetSpent)
	}
}

func (c *Chain) checkDepth(depth int) {
	if depth > c.auth.limits.Depth {
		c.markTooLarge(fault.Over("the depth of the chain", c.auth.limits.Depth, "depth"))
	}
}

func (c *Chain) markTooLarge(err error) {
	if c.tooLarge == nil {
		c.tooLarge = problemOf(c.entries[0].name, err)
	}
}

// finish measures the longest path, which loading may have met by a short cut, and lists the tokens.
func (c *Chain) finish() {
	if c.refuseMixedProofs(); c.entries[0].command() != nil {
		c.checkDepth(1 + len(c.entries[0].token.model.Proofs))
	}
	if len(c.entries) > c.auth.limits.Depth {
		heights := make([]int, len(c.entries))
		for _, e := range c.parentsFirst(everyEntry) {
			for _, link := range e.links() {
				heights[e.index] = max(heights[e.index], heights[link.index])
			}
			if len(e.targets) == 0 {
				heights[e.index]++
			}
		}
		c.checkDepth(heights[0])
	}
	for _, e := range c.entries {
		if e.flaw == notFound {
			e.flaw = &Problem{MissingProof, e.name, "the token " + e.name + " was not found"}
		}
	}
	c.links = make([]Link, 0, len(c.entries))
	for _, e := range c.foundEntries() {
		c.links = append(c.links, e.describe())
	}
}
