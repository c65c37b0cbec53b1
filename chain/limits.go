package chain

import (
	"cmp"

	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// Limits bounds the work that a stranger's input can cause. Past one, the answer is [TooLarge].
// Work is counted, never timed, so a verdict does not depend on the machine. Zero means the default.
type Limits struct {
	Block         int // bytes in a block, and in the signed text rebuilt from it
	DID           int // bytes in a DID
	Resource      int // bytes in a grant's resource
	Ability       int // bytes in an ability
	RSABits       int // bits in an RSA key
	Nesting       int // levels of CBOR or JSON
	Proofs        int // proofs in a token
	Abilities     int // abilities in a token
	Caveats       int // caveat alternatives in a token
	Depth         int // tokens on the longest path of a chain
	Tokens        int // tokens in a chain
	ChainBytes    int // bytes in all of a chain's blocks, or in their signed texts where longer
	ComparedBytes int // bytes of grants compared in a verdict
	RPCCalls      int // contract calls in a verdict
	Input         int // bytes in a text input or an HTTP body
}

// OrDefaults returns l with the default in place of each zero.
func (l Limits) OrDefaults() Limits {
	return Limits{
		Block:         cmp.Or(l.Block, 1<<20),           // what every bitswap peer will carry
		DID:           cmp.Or(l.DID, 2<<10),             // the did:key of the largest RSA key fits
		Resource:      cmp.Or(l.Resource, 4<<10),        // more than servers take as a URL; each is an index key
		Ability:       cmp.Or(l.Ability, 256),           // real ones are two words
		RSABits:       cmp.Or(l.RSABits, 8192),          // a check's cost grows with the square of this
		Nesting:       cmp.Or(l.Nesting, 64),            // bounds recursion, and leaves room for 20 nested ZCAPs
		Proofs:        cmp.Or(l.Proofs, 256),            // bounds what one token can make a node ask its peers
		Abilities:     cmp.Or(l.Abilities, 4096),        // each needs a search for support
		Caveats:       cmp.Or(l.Caveats, 4096),          // and so does each of these
		Depth:         cmp.Or(l.Depth, 256),             // each level can cost a round trip to a peer
		Tokens:        cmp.Or(l.Tokens, 4096),           // each costs a signature check
		ChainBytes:    cmp.Or(l.ChainBytes, 64<<20),     // a chain is held in memory; Tokens times Block is 4 GiB
		ComparedBytes: cmp.Or(l.ComparedBytes, 256<<20), // under a second of comparing
		RPCCalls:      cmp.Or(l.RPCCalls, 16),           // endpoints charge by the call; one wallet's layouts fit
		Input:         cmp.Or(l.Input, 64<<20),          // text is decoded in memory, unlike a binary CAR
	}
}

// widened is for reading what a token names, without judging it. Decoding takes time in proportion to the
// block, and Nesting stays low enough for the stack.
func (l Limits) widened() Limits {
	const wide, deep = 16 << 20, 1 << 10
	const longestDID = 8 << 10 // base58 takes time by the square of the length; a 32,768-bit RSA key fits
	l = l.OrDefaults()
	for _, limit := range []*int{&l.Block, &l.Resource, &l.Ability, &l.RSABits, &l.Proofs, &l.Abilities, &l.Caveats} {
		*limit = max(*limit, wide)
	}
	l.DID = max(l.DID, longestDID)
	l.Nesting = max(l.Nesting, deep)
	return l
}

func (l Limits) forToken() token.Limits {
	return token.Limits{
		Block: l.Block, DID: l.DID, Resource: l.Resource, Ability: l.Ability, RSABits: l.RSABits,
		Nesting: l.Nesting, Proofs: l.Proofs, Abilities: l.Abilities, Caveats: l.Caveats,
	}
}

// What each step of the search for support is charged against ComparedBytes, beyond the text that it
// reads. Without a floor, tiny grants would buy unbounded steps.
const (
	comparisonCost = 16
	lookupCost     = 32
	memoryCost     = 200 // about the size of one remembered outcome
)

// What the work on UCAN 1.0 is charged, in the same unit.
const (
	loadingCost   = 4       // a byte of a chain, which is hashed, listed and printed
	contextCost   = 8       // a byte of a request's context
	candidateCost = 256     // looking at a delegation that has been read
	listingCost   = 2 << 10 // a query of a store's index; one of the input's counts as a candidate
	readingCost   = 4 << 10 // reading a delegation, beyond its bytes
	signatureCost = 8 << 10 // checking its signature
)

// A verdict can have a problem for every caveat of every token. Past these counts it leaves out
// hints, and then problems that repeat a code for the same token.
const (
	mostHints    = 16
	mostProblems = 4096
)
