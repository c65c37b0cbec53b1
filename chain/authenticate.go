package chain

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/ucan1"
)

// Contracts reaches the chains that contract wallets live on. It must be safe for concurrent use.
type Contracts interface {
	// Serves reports whether there is an endpoint for an EVM chain, given by its decimal id.
	Serves(chainID string) bool
	// Call runs eth_call; a nil address runs data as creation code. A revert gives no bytes and no
	// error. An error's text goes into the verdict, so it must not hold the endpoint's URL.
	Call(ctx context.Context, chainID string, to *[20]byte, data []byte) ([]byte, error)
}

// Cache remembers the tokens whose signatures held, but never one that rests on a contract, a pinned key or
// leniency. It is safe for concurrent use by callers that have the same [Limits].
type Cache struct{ tokens *lru.Cache[cid.Cid, *Token] }

// largestCached bounds a cache's memory by its count. Real tokens are near 1 KiB.
const largestCached = 8 << 10

// NewCache returns a cache of up to so many tokens.
func NewCache(tokens int) *Cache {
	cache, _ := lru.New[cid.Cid, *Token](max(tokens, 1)) // fails only on a size below one
	return &Cache{cache}
}

// authenticator applies rules 1 to 4 to the blocks of one chain.
type authenticator struct {
	limits           Limits
	contracts        Contracts
	cache            *Cache
	interrupted      func() error
	keys             Keys
	budget           *Budget // nil once the chain is loaded, since the chain may outlive its input
	lenient          bool
	acceptedEarlier  bool // the search for a revoker may pass tokens that break a newer rule
	calls            int
	dependsOnOptions bool // some token depends on a contract's answer, a pinned key or leniency
}

func newAuthenticator(options Options) authenticator {
	return authenticator{
		limits: options.Limits.OrDefaults(), contracts: options.Contracts, cache: options.Cache, budget: options.Budget,
		interrupted: options.Interrupted, acceptedEarlier: options.AcceptedEarlier, keys: options.Keys, lenient: options.Lenient,
	}
}

func checkInterrupted(ask func() error) error {
	if ask == nil {
		return nil
	}
	return ask()
}

// newRuleError is the error for a token whose only fault is a rule that an earlier release, or a lenient peer, did not have.
type newRuleError struct{ error }

func (o newRuleError) Unwrap() error { return o.error }

// authenticate returns the token if the block decodes, and an error unless it is authentic.
func (a *authenticator) authenticate(ctx context.Context, block Block) (*Token, error) {
	if err := block.checkContent(a.limits); err != nil {
		return nil, err
	}
	if known, ok := a.budget.recall(block.CID); ok && known.isChecked && block.signed == nil {
		return known.token, known.flaw
	}
	t, err := a.decodeAndVerify(ctx, block)
	isCommand := t != nil && t.model.Command != nil
	isAlwaysSo := t == nil || isCommand && t.model.SignedBy == nil // no option of one load had a say
	if isAlwaysSo && block.signed == nil && checkInterrupted(a.interrupted) == nil {
		a.budget.remember(memo{block: block, token: t, flaw: err, isChecked: true})
	}
	return t, err
}

func (a *authenticator) decodeAndVerify(ctx context.Context, block Block) (*Token, error) {
	cacheable := a.cache != nil && block.signed == nil && len(block.Data) <= largestCached
	if cacheable {
		if t, ok := a.cache.tokens.Get(block.CID); ok {
			return t, nil
		}
		block.Data = bytes.Clone(block.Data) // it may be a slice of a whole presentation
	}
	t, err := decodeOutline(block, a.limits)
	if err != nil {
		return nil, err
	}
	if t.model.SignedBy != nil {
		t.model.Verify = a.keys.verifier(t)
	}
	if t.model.SignedBy != nil || t.model.Nonstandard != nil {
		a.dependsOnOptions, cacheable = true, false
	}
	callsBefore := a.calls
	err = a.findSignedText(ctx, t, block.signed)
	t.model.Readings, t.model.Verify = nil, nil // they hold the decoded tree, many times the block's size
	if isWorthReading(t, err) {
		if err := t.readRest(a.limits); err != nil {
			return nil, err
		}
	}
	refusal := t.model.NewRuleError
	if !a.lenient {
		refusal = cmp.Or(refusal, t.model.Nonstandard)
	}
	if err != nil {
		return t, cmp.Or(refusal, block.withHint(err))
	}
	if t.key = t.keyOf(t.signed); refusal != nil {
		return t, newRuleError{refusal}
	}
	if cacheable && a.calls == callsBefore && t.size() <= largestCached {
		a.cache.tokens.Add(block.CID, t)
	}
	return t, nil
}

// isWorthReading is false of a large delegation whose signature fails. A small one is read all the same, so that
// a verdict can show its policy.
func isWorthReading(t *Token, signatureErr error) bool {
	_, isDelegation := t.Delegation()
	return signatureErr == nil || !isDelegation || len(t.Data) <= largestCached
}

// decodeUnlessForged is Decode, but gives only the outline of a token that is not worth reading.
func decodeUnlessForged(block Block, limits Limits) (*Token, error) {
	if len(block.Data) <= largestCached || !ucan1.IsList(block.Data) {
		return Decode(block, limits)
	}
	a := authenticator{limits: limits}
	t, err := a.authenticate(context.Background(), block)
	if t == nil {
		return nil, err
	}
	return t, nil
}

// findSignedText tries each reading until the signature fits one (rules 3 and 4). A reading other
// than pinned, if that is given, is not tried.
func (a *authenticator) findSignedText(ctx context.Context, t *Token, pinned []byte) error {
	var first error
	for reading := range t.model.Readings {
		if pinned != nil && !bytes.Equal(reading.Text, pinned) {
			continue
		}
		if err := cmp.Or(a.limits.forToken().CheckText(len(reading.Text)), checkInterrupted(a.interrupted)); err != nil {
			return err
		}
		err := t.model.Verify(ctx, a.call, reading.Text)
		if err == nil || first == nil {
			t.signed, first = reading.Text, err
		}
		switch {
		case err != nil && fault.Of(err) == fault.BadSignature:
		case t.model.Flaw != nil:
			return t.model.Flaw
		case err == nil:
			return reading.Flaw
		default:
			return err
		}
	}
	if first == nil {
		return errNoLayout
	}
	return first
}

var errNoLayout = fault.Malformed.Errorf("no layout of a sign-in rebuilds this text from its fields")

func (a *authenticator) call(ctx context.Context, chainID string, to *[20]byte, data []byte) ([]byte, error) {
	a.dependsOnOptions = true
	if a.contracts == nil || !a.contracts.Serves(chainID) {
		return nil, fault.NeedsRPC.Errorf("the issuer is a contract wallet, and there is no RPC endpoint for chain %s", chainID)
	}
	if a.calls++; a.calls > a.limits.RPCCalls {
		return nil, fault.Over("the number of RPC calls", a.limits.RPCCalls, "rpc_calls")
	}
	answer, err := a.contracts.Call(ctx, chainID, to, data)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fault.NeedsRPC.Errorf("the RPC endpoint for chain %s did not answer in time", chainID)
	} else if err != nil {
		return nil, fault.NeedsRPC.Errorf("the RPC endpoint for chain %s failed: %v", chainID, err)
	}
	return answer, nil
}

// size is what a token counts for against Limits.ChainBytes. A policy or arguments are held as dag-json, which
// can be twenty times as long as their block.
func (t *Token) size() int {
	size := max(len(t.Data), len(t.signed))
	if command := t.model.Command; command != nil && command.HasTerms {
		size = max(size, len(t.Grants[0].Caveats[0]))
	}
	return size
}
