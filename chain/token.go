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
	model, err := decodeFormat(block, limits.forToken())
	if err != nil {
		return nil, err
	}
	if err := limits.forToken().Check(model); err != nil {
		return nil, err
	}
	for _, proof := range model.Proofs {
		if err := token.CheckCID(proof.KeyString()); err != nil {
			return nil, err
		}
	}
	t := &Token{
		CID: block.CID, Data: block.Data, Format: model.Format, Issuer: did.Plain(model.Issuer), Audience: model.Audience,
		NotBefore: clampTime(model.NotBefore), Expires: clampTime(model.Expires),
		Grants: make([]Grant, len(model.Grants)), Proofs: distinct(model.Proofs), Payload: model.Payload,
		model: model, issuer: Principal(model.Issuer), audience: Principal(model.Audience), index: indexGrants(model.Grants),
	}
	if model.Command != nil {
		t.subject = Principal(model.Command.Subject)
	}
	for i, grant := range model.Grants {
		t.Grants[i] = Grant{grant.Resource, grant.Ability, make([]json.RawMessage, len(grant.Caveats))}
		for k, caveat := range grant.Caveats {
			t.Grants[i].Caveats[k] = json.RawMessage(caveat.JSON)
		}
		if target, ok := revocationTarget(&grant); ok && len(t.Proofs) == 0 {
			t.Revokes = append(t.Revokes, target)
		}
	}
	t.Revokes, model.NewRuleError = distinct(t.Revokes), cmp.Or(model.NewRuleError, checkForgeable(t))
	return t, limits.forToken().CheckProofs(len(t.Revokes))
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
