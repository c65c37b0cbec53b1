package chain

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// Token is a decoded block, in any format. Chains and caches share it, so do not change it.
type Token struct {
	CID                cid.Cid
	Data               []byte // the block as received
	Format             string
	Issuer, Audience   string
	NotBefore, Expires *time.Time // nil if absent; held to the years 0 to 9999
	Grants             []Grant
	Proofs             []cid.Cid // its parents, each once
	Revokes            []cid.Cid // its targets, if it is a revocation
	Payload            cid.Cid   // the block that a DagJWS signs

	model                     *token.Token
	issuer, audience, subject string // as principals; only a command has the last
	index                     grantIndex
	signed                    []byte // the text that was signed or, until that is known, the likeliest
	key                       SignedKey
	pinnedKey                 string // the one that signed, if its issuer holds none
}

// Decode reads a block without checking its signature. Its error is a [*Problem].
func Decode(block Block, limits Limits) (*Token, error) {
	limits = limits.OrDefaults()
	err := block.checkContent(limits)
	if err == nil {
		var t *Token
		if t, err = decodeToken(block, limits); err == nil {
			return t, nil
		}
	}
	return nil, problemOf(nameOf(block.CID), err)
}

func decodeToken(block Block, limits Limits) (*Token, error) {
	t, err := decodeOutline(block, limits)
	if err != nil {
		return nil, err
	}
	if err := t.readRest(limits); err != nil {
		return nil, err
	}
	return t, nil
}

// decodeOutline reads enough of a block to check its signature. Of UCAN 1.0 that leaves out the policy, the
// arguments and the proofs, until [Token.readRest]. Any other token is read whole.
func decodeOutline(block Block, limits Limits) (*Token, error) {
	model, err := decodeFormat(block, limits.forToken())
	if err != nil {
		return nil, err
	}
	t := &Token{
		CID: block.CID, Data: block.Data, Format: model.Format, Audience: model.Audience,
		NotBefore: clampTime(model.NotBefore), Expires: clampTime(model.Expires), Payload: model.Payload, model: model,
	}
	if err := t.takeGrantsAndLinks(limits); err != nil { // first, since it bounds the DIDs
		return nil, err
	}
	t.Issuer = did.Plain(model.Issuer)
	t.issuer = Principal(model.Issuer)
	t.audience = Principal(model.Audience)
	if model.Command != nil {
		t.subject = Principal(model.Command.Subject)
	}
	model.NewRuleError = cmp.Or(model.NewRuleError, checkForgeable(t))
	return t, nil
}

// readRest completes a token from decodeOutline, which nobody may share yet.
func (t *Token) readRest(limits Limits) error {
	read := t.model.ReadRest
	if read == nil {
		return nil
	}
	t.model.ReadRest = nil
	if err := read(); err != nil {
		return err
	}
	return t.takeGrantsAndLinks(limits)
}

// takeGrantsAndLinks holds the model to the limits, and copies its grants, proofs and targets.
func (t *Token) takeGrantsAndLinks(limits Limits) error {
	model := t.model
	if err := limits.forToken().Check(model); err != nil {
		return err
	}
	for _, proof := range model.Proofs {
		if err := token.CheckCID(proof.KeyString()); err != nil {
			return err
		}
	}
	t.Proofs = distinct(model.Proofs)
	t.Grants = make([]Grant, len(model.Grants))
	t.index = indexGrants(model.Grants)
	var targets []cid.Cid
	for i, grant := range model.Grants {
		t.Grants[i] = Grant{grant.Resource, grant.Ability, make([]json.RawMessage, len(grant.Caveats))}
		for k, caveat := range grant.Caveats {
			t.Grants[i].Caveats[k] = json.RawMessage(caveat.JSON)
		}
		if target, ok := revocationTarget(&grant); ok && len(t.Proofs) == 0 {
			targets = append(targets, target)
		}
	}
	t.Revokes = distinct(targets)
	return limits.forToken().CheckProofs(len(t.Revokes))
}

// Links returns the tokens that must travel with this one: its proofs, or a revocation's targets.
// A generic DAG walk misses most of them, since few formats name a parent by IPLD link.
func (t *Token) Links() []cid.Cid {
	if len(t.Revokes) > 0 {
		return t.Revokes
	}
	return t.Proofs
}

func distinct(cids []cid.Cid) []cid.Cid {
	if len(cids) < 2 {
		return cids
	}
	seen := cid.NewSet()
	return slices.DeleteFunc(slices.Clone(cids), func(c cid.Cid) bool { return !seen.Visit(c) })
}

func nameOf(c cid.Cid) string {
	if !c.Defined() {
		return ""
	}
	return c.String()
}
