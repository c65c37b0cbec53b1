package chain

import (
	"context"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// Delegation is the principals of a UCAN 1.0 delegation. Subject is empty for a powerline.
type Delegation struct{ Subject, Issuer, Audience string }

// Delegation returns ok only for a UCAN 1.0 delegation.
func (t *Token) Delegation() (d Delegation, ok bool) {
	return Delegation{t.subject, t.issuer, t.audience}, t.model.Command != nil && t.model.Command.Role == token.Delegation
}

// DelegationIn is for a [Searcher]'s index. It reads no more of a block than its principals need, so the rest
// may yet be malformed.
func DelegationIn(block Block, limits Limits) (d Delegation, ok bool) {
	t := outlineOf(block, limits.OrDefaults())
	if t == nil {
		return Delegation{}, false
	}
	return t.Delegation()
}

// outlineOf returns nil for a block that is no token.
func outlineOf(block Block, limits Limits) *Token {
	if block.checkContent(limits) != nil {
		return nil
	}
	t, _ := decodeOutline(block, limits)
	return t
}

// DelegationQuery selects by the principals that are set, of which Issuer or Audience always is. A Subject
// selects powerlines too.
type DelegationQuery struct {
	Delegation
	Among Pool
}

// Pool is some of a source's delegations. A query of any but AllDelegations has an Audience and no Issuer.
type Pool uint8

// The pools. A stranger can add only to the first.
const (
	AllDelegations Pool = iota
	// GivenDelegations came from the caller, with the tip.
	GivenDelegations
	// ProvenDelegations have been on a valid line from the subject before.
	ProvenDelegations
)

// Searcher is what a [Source] adds to supply the parents of UCAN 1.0 delegations, which name none. It need
// not be trusted.
type Searcher interface {
	// Delegations returns up to limit of the source's delegations that match.
	Delegations(ctx context.Context, query DelegationQuery, limit int) ([]cid.Cid, error)
}
