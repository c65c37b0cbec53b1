package chain

// An input may hold a chain and its revocation side by side, as an export does. Such a revocation counts
// against the input's other tokens, whatever their order (rule 15). One that may be authentic, but cannot be
// checked here, keeps them from being valid too: a verdict must not pass over what it could not read.

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
)

// Presenter is what a [Source] adds if it presents several tips together. [Load] asks it, so that every verdict
// on the chain heeds the revocations among them.
type Presenter interface {
	// RevocationsBeside returns what [Examine] finds in the source's tips. It is nil if tip is the only one.
	RevocationsBeside(ctx context.Context, tip cid.Cid, options Options) (*InputRevocations, error)
}

// Finding is what a revocation in an input does. One that was checked and has no effect has neither list.
type Finding struct {
	// InForce is its effects, if it holds.
	InForce []Revocation
	// Unchecked is the effects that it would have, if it may hold but cannot be checked: it is past a limit, or
	// needs an endpoint, a pinned key or an absent token. An effect's key is zero if its target is absent.
	Unchecked []Revocation

	// later is the effects of one that holds but for its start, which is from.
	later []Revocation
	from  time.Time
}

// Examine finds out what one of an input's tips revokes, or returns nil if it is no revocation. The block may be
// past the limits, and source supplies the rest.
func Examine(ctx context.Context, source Source, block Block, options Options) (*Finding, error) {
	wide := options.Limits.widened()
	if !IsRevocation(block, wide) {
		return nil, nil
	}
	// A revocation can only refuse more, so no caller's demands of a sign-in may stand in its way.
	options.Lenient = true
	options.RootDomains = nil
	options.MaxAge = 0

	from := &examinedSource{tip: block, rest: source}
	loaded, err := Load(ctx, from, block.CID, options)
	if err != nil {
		return nil, err
	}
	if _, effects := loaded.Holdings(options); len(effects) > 0 {
		return &Finding{InForce: effects}, nil
	}
	if tip := loaded.entries[0].token; tip != nil && tip.NotBefore != nil {
		options.RevocationsBy = *tip.NotBefore
		if _, effects := loaded.Holdings(options); len(effects) > 0 {
			return &Finding{later: effects, from: *tip.NotBefore}, nil
		}
	}
	if !loaded.isUndecided(options) {
		return &Finding{}, nil
	}
	isByStranger, err := from.isByStranger(ctx, wide)
	if err != nil {
		return nil, err
	}
	if isByStranger {
		return &Finding{}, nil
	}
	unchecked, err := PossibleEffects(ctx, from, block.CID, wide)
	return &Finding{Unchecked: unchecked}, err
}

// examinedSource hides that a source is a [Presenter], which would have the revocation examined again.
type examinedSource struct {
	tip    Block
	rest   Source
	hasGap bool // some block was absent, or was not read
}

func (s *examinedSource) Blocks(ctx context.Context, want []cid.Cid) ([]Block, error) {
	if len(want) == 1 && want[0] == s.tip.CID {
		return []Block{s.tip}, nil
	}
	found, err := s.rest.Blocks(ctx, want)
	if len(found) < len(want) || slices.ContainsFunc(found, func(b Block) bool { return b.Problem != nil }) {
		s.hasGap = true
	}
	return found, err
}

// isByStranger reports whether the revocation would have no effect even if it were authentic, which shows without
// a signature. Only a search that read everything above the targets can say so.
func (s *examinedSource) isByStranger(ctx context.Context, limits Limits) (bool, error) {
	revocation, err := Decode(s.tip, limits)
	if err != nil {
		return false, err
	}
	s.hasGap = false
	search := newRevokerSearch(s, limits, func(block Block) (*Token, error) {
		t, err := Decode(block, limits)
		if err != nil && problemOf("", err).Code == TooLarge {
			s.hasGap = true
		}
		return t, err
	})
	_, err = search.proofBlocks(ctx, revocation)
	if _, hasNoProof := errors.AsType[*Problem](err); !hasNoProof {
		return false, err
	}
	return !s.hasGap && !search.isSpent(), nil
}

// isUndecided reports whether a revocation that has no effect here could have one under other settings, or
// with more blocks.
func (c *Chain) isUndecided(options Options) bool {
	tip := c.entries[0]
	if !tip.isAuthentic() {
		return tip.mayHoldElsewhere()
	}
	if c.tooLarge != nil || slices.ContainsFunc(c.entries, (*entry).mayHoldElsewhere) {
		return true
	}
	// The walk from the targets up to the revoker may have stopped at Limits.ComparedBytes.
	j := c.newJudge(context.Background(), options)
	j.checkRevocation(tip)
	return j.isOverLimit()
}

// mayHoldElsewhere is true of a token whose flaw may be only this verifier's.
func (e *entry) mayHoldElsewhere() bool {
	if e.flaw == nil {
		return false
	}
	if e.flaw.Code == BadSignature && e.token != nil {
		// Another key may be pinned elsewhere, and an endpoint that lags says no to a new contract.
		holdsOwnKey := strings.HasPrefix(e.token.issuer, "did:key:") || strings.HasPrefix(e.token.issuer, "did:pkh:")
		return !holdsOwnKey || e.token.model.SignatureType == signin.EthereumContract
	}
	return slices.Contains([]Code{NeedsRPC, MissingProof, TooLarge, Unsupported}, e.flaw.Code)
}

// InputRevocations gathers the findings of one input. Its zero value is empty. It is safe for concurrent use.
type InputRevocations struct {
	mutex             sync.RWMutex
	byKey             map[SignedKey]inputEffect
	uncheckedByKey    map[SignedKey]cid.Cid
	uncheckedByTarget map[cid.Cid]cid.Cid
}

type inputEffect struct {
	by   cid.Cid
	from time.Time // zero if it is in force already
}

// Add notes a finding.
func (r *InputRevocations) Add(finding *Finding) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.byKey == nil {
		r.byKey = map[SignedKey]inputEffect{}
		r.uncheckedByKey = map[SignedKey]cid.Cid{}
		r.uncheckedByTarget = map[cid.Cid]cid.Cid{}
	}
	for _, effect := range finding.InForce {
		r.byKey[effect.Key] = inputEffect{by: effect.By}
	}
	for _, effect := range finding.later {
		if known, isKnown := r.byKey[effect.Key]; !isKnown || finding.from.Before(known.from) {
			r.byKey[effect.Key] = inputEffect{by: effect.By, from: finding.from}
		}
	}
	for _, effect := range finding.Unchecked {
		r.uncheckedByTarget[effect.Target] = effect.By
		if effect.Key != (SignedKey{}) {
			r.uncheckedByKey[effect.Key] = effect.By
		}
	}
}

// UncheckedAgainst returns a revocation that names a token and could not be checked, or cid.Undef.
func (r *InputRevocations) UncheckedAgainst(t *Token) cid.Cid {
	if r == nil {
		return cid.Undef
	}
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	if by, found := r.uncheckedByKey[t.key]; found {
		return by
	}
	return r.uncheckedByTarget[t.CID]
}

// revokedBy heeds the revocations that have started by some time.
func (r *InputRevocations) revokedBy(key SignedKey, startedBy time.Time) cid.Cid {
	if r == nil {
		return cid.Undef
	}
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	if effect := r.byKey[key]; !effect.from.After(startedBy) {
		return effect.by
	}
	return cid.Undef
}
