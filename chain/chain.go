// Package chain decides whether a chain of capability tokens holds.
//
// Start with [Verify]. It takes a [Source] of blocks, such as a presentation read by package bundle,
// and the CID of the token to ask about, and returns a [Verdict]. To ask several questions about one
// chain, or to fetch what is missing, [Load] it first.
//
// The package touches no disk, network or clock. Rule numbers in comments are those of docs/rules.md.
package chain

import (
	"context"
	"errors"
	"time"

	"github.com/ipfs/go-cid"
)

// Options says what to hold a chain to. Only At is required.
type Options struct {
	// At is the time to judge at, and Skew how far a token's window is stretched at each end.
	At   time.Time
	Skew time.Duration
	// RevocationsBy, when set, is the latest start of a revocation that takes effect, in place of At and
	// Skew. A revocation is for ever, so whoever stores one sets this by the real clock (rule 15).
	RevocationsBy time.Time
	// AcceptedEarlier is for what a backup or a trusted peer holds. [Chain.Holdings] then keeps the tokens that
	// only a later rule refuses, and gives effect to a revocation whatever its start. Such a token is invalid all the same.
	AcceptedEarlier bool
	// Roots are the DIDs that own every resource that is not itself a DID (rule 13).
	Roots []string
	// Owners applies when there are no Roots.
	Owners Owners
	// Request, when set, is what [Chain.Authorize] will be asked. [Load] then seeks a UCAN 1.0 line that allows it.
	Request *Request
	// Strict turns warnings into problems.
	Strict bool
	// Audience, Domain and Nonce, when set, are what the tip must say.
	Audience, Domain, Nonce string
	// MaxAge, when set, is how long ago the tip may have been issued.
	MaxAge time.Duration
	// RootDomains, when set, are the sites that sign-ins may be for. Every path must then pass a sign-in.
	RootDomains []string
	// ContextHasNames says that a request's context holds parts of a path. A policy that excludes a name
	// then also excludes the spellings that a server may take for it, such as those in other letter case.
	ContextHasNames bool
	// Lenient accepts the sign-in texts that some libraries write outside the standards.
	Lenient bool
	// Keys sign for the issuers that are no did:key or did:pkh. Without one, such a token is [Unsupported].
	Keys Keys

	Limits Limits
	// Revocations is asked about every token. Nil means that nothing is revoked.
	Revocations Revocations
	// InputRevocations, when set, are those that came with the chain. [Load] gets them from a [Presenter] by itself.
	InputRevocations *InputRevocations
	// Contracts reaches contract wallets. Without it, their tokens are [NeedsRPC].
	Contracts Contracts
	// Cache, when set, spares checking a signature twice.
	Cache *Cache
	// Budget, when set, is shared by the tips of one input, and bounds the work on UCAN 1.0 for all of them together.
	Budget *Budget
	// Interrupted, when set, is asked now and then, and its error ends the work. A context's end does not,
	// since that may only mean that a peer or a contract is no longer waited for.
	Interrupted func() error
}

var errNoTime = errors.New("chain: Options.At is not set; pass time.Now() to judge at the present")

// Verify judges the token tip, whose parents it finds in source. The error is for a failure to ask,
// never for a token that does not hold. Revocations among a presentation's other tips count against the chain.
func Verify(ctx context.Context, source Source, tip cid.Cid, options Options) (*Verdict, error) {
	c, err := Load(ctx, source, tip, options)
	if err != nil {
		return nil, err
	}
	return c.Verify(ctx, options)
}

// Verify judges the chain. Time and revocation are judged afresh on every call.
func (c *Chain) Verify(ctx context.Context, options Options) (*Verdict, error) {
	j := c.newJudge(ctx, options)
	return j.report(j.verifyTip)
}
