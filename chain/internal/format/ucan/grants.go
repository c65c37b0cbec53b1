package ucan

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// mapGrants reads grants in the shape of a ReCap's, under a key, with proofs by CID.
func mapGrants(key string) func(*token.Token, JWT, token.Limits) error {
	return func(t *token.Token, j JWT, limits token.Limits) (err error) {
		if t.Grants, err = token.ReadGrants(j.Payload.Get(key), limits); err != nil {
			return err
		}
		return readProofCIDs(t, j, limits)
	}
}

func readProofCIDs(t *token.Token, j JWT, limits token.Limits) error {
	var schema value.Schema
	var err error
	t.Proofs, err = token.ParseCIDs(schema.Texts(schema.Allow(j.Payload.Get("prf"), value.List)), limits)
	schema.Fail(err)
	return schema.Err
}

func readVersion09(t *token.Token, j JWT, limits token.Limits) error {
	var schema value.Schema
	t.Grants = listGrants(&schema, j, func(item value.Value) value.Value {
		return schema.Allow(schema.Only(item.As("att"), "with", "can", "nb").Get("nb"), value.Map)
	})
	if schema.Err != nil {
		return schema.Err
	}
	return readProofCIDs(t, j, limits)
}

func listGrants(schema *value.Schema, j JWT, caveatOf func(item value.Value) value.Value) []token.Grant {
	var grants []token.Grant
	for _, item := range schema.Each(schema.Need(j.Payload.Get("att"), value.List), value.Map) {
		grant := token.Grant{Resource: schema.Text(item.Get("with")), Ability: schema.Text(item.Get("can"))}
		if !isURI(grant.Resource) {
			schema.Failf("the resource %s is not a URI", fault.Quote(grant.Resource))
		}
		schema.Fail(token.CheckAbility(grant.Ability))
		grant.Caveats = []token.Caveat{token.NewCaveat(caveatOf(item))}
		grants = append(grants, grant)
	}
	return grants
}

func isURI(text string) bool {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	scheme, _, hasColon := strings.Cut(text, ":")
	return hasColon && scheme != "" && strings.Contains(letters, scheme[:1]) && strings.Trim(scheme, letters+"0123456789+-.") == ""
}

// readVersion08 reads a token that carries its proofs whole.
func readVersion08(t *token.Token, j JWT, limits token.Limits) error {
	var schema value.Schema
	stated := listGrants(&schema, j, func(item value.Value) value.Value { return item.Without("with", "can") })
	proofs := schema.Texts(schema.Need(j.Payload.Get("prf"), value.List))
	if schema.Fail(limits.CheckProofs(len(proofs))); schema.Err != nil {
		return schema.Err
	}
	for i, text := range proofs {
		encodedHeader, _, _ := strings.Cut(text, ".")
		header, err := decodeSegment("header", encodedHeader, limits)
		if err != nil {
			return fmt.Errorf("proof %d: %w", i, err)
		}
		if theirs, ours := header.Get("ucv").Text, j.Header.Get("ucv").Text; theirs != ours {
			return fault.Malformed.Errorf("proof %d has version %s, not this token's %s", i, fault.Quote(theirs), fault.Quote(ours))
		}
		block := token.NewBlock(cid.Raw, []byte(text))
		t.Proofs, t.Inline = append(t.Proofs, block.CID), append(t.Inline, block)
	}
	return expandRedelegations(t, stated, limits)
}

// expandRedelegations puts a proof's own grants in place of "prf:N" or "prf:*" with ucan/delegate. They are
// only what the proof claims, so each must be supported through it.
func expandRedelegations(t *token.Token, stated []token.Grant, limits token.Limits) error {
	expanded := make([]bool, len(t.Inline))
	for _, grant := range stated {
		selector, isProof := strings.CutPrefix(grant.Resource, "prf:")
		if !isProof || !strings.EqualFold(grant.Ability, "ucan/delegate") {
			t.Grants = append(t.Grants, grant)
			continue
		}
		if len(grant.Caveats[0].Fields) > 0 { // ignoring them would grant more than was signed
			return fault.Unsupported.Errorf("%s has caveats, which have no defined meaning there", fault.Quote(grant.Resource))
		}
		from, to := 0, len(t.Inline)
		if selector != "*" {
			index, err := strconv.ParseUint(selector, 10, 16)
			if from, to = int(index), int(index)+1; err != nil || to > len(t.Inline) {
				return fault.Malformed.Errorf("%s names none of the %d proofs", fault.Quote(grant.Resource), len(t.Inline))
			}
		}
		for i := from; i < to; i++ {
			if !expanded[i] {
				expanded[i] = true
				if err := inherit(t, t.Inline[i], limits); err != nil {
					return fmt.Errorf("proof %d: %w", i, err)
				}
			}
		}
	}
	return nil
}

func inherit(t *token.Token, proof token.Block, limits token.Limits) error {
	parent, err := DecodeJWT(proof.Data, limits)
	if err != nil {
		return err
	}
	for _, grant := range parent.Grants {
		grant.Through = proof.CID
		t.Grants = append(t.Grants, grant)
	}
	return limits.CheckGrants(t.Grants)
}
