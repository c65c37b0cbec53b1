package chain

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/format/ucan1"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// SignedKey identifies what an issuer signed, whatever block it came in (rule 16). It is the SHA-256
// of the issuer's length as a varint, the issuer, and the signed bytes. The issuer is as a [Principal], but for its
// chain, which stays as the token spells it.
type SignedKey [sha256.Size]byte

// keyOf must give the same key in every release, since stores and peers hold revocations under it.
func (t *Token) keyOf(signed []byte) (key SignedKey) {
	hash := sha256.New()
	principal := did.InRevocations(t.model.Issuer)
	hash.Write(append(binary.AppendUvarint(make([]byte, 0, 96), uint64(len(principal))), principal...))
	hash.Write(signed)
	hash.Sum(key[:0])
	return key
}

// Revocation says that a token, By, has revoked what was signed in another.
type Revocation struct {
	By, Target cid.Cid
	Key        SignedKey
}

// Revocations is the record of what has been revoked. It must be safe for concurrent use.
type Revocations interface {
	// RevokedBy returns the CID of a token that revoked key, or cid.Undef.
	RevokedBy(ctx context.Context, key SignedKey) (cid.Cid, error)
}

// RevocationGrant is the grant that makes a token without proofs a revocation of target.
func RevocationGrant(target cid.Cid) Grant {
	return Grant{Resource: token.RevokePrefix + target.String(), Ability: token.RevokeAbility}
}

// IsRevocation reports whether a block claims to revoke something. Most blocks are ruled out without
// decoding them: outside a JWT or a ReCap, which are base64, the resource would be in plain sight.
func IsRevocation(block Block, limits Limits) bool {
	mentions := func(text string) bool { return bytes.Contains(block.Data, []byte(text)) }
	if block.CID.Type() != cid.Raw && !mentions(token.RevokePrefix) && !mentions("urn:recap:") && !mentions(ucan1.RevokeCommand) {
		return false
	}
	t, err := Decode(block, limits)
	return err == nil && len(t.Revokes) > 0
}

func revocationTarget(grant *token.Grant) (cid.Cid, bool) {
	text, named := strings.CutPrefix(grant.Resource, token.RevokePrefix)
	if !named || value.LowerASCII(grant.Ability) != token.RevokeAbility ||
		!slices.ContainsFunc(grant.Caveats, func(c token.Caveat) bool { return len(c.Fields) == 0 }) {
		return cid.Undef, false
	}
	target, err := token.ParseCID(text)
	return target, err == nil && token.CheckCID(target.KeyString()) == nil
}

// SignedKeys returns the key of each authentic token, under which a revocation of it would be filed.
func (c *Chain) SignedKeys() []SignedKey {
	var keys []SignedKey
	for _, t := range c.Authentic() {
		keys = append(keys, t.key)
	}
	return keys
}

// SignedKey returns the key under which a revocation of the token would be filed. It is zero for a token
// from [Decode], since only its signature says which text was signed.
func (t *Token) SignedKey() SignedKey { return t.key }

// MayHaveKey reports whether a key is the token's or, for one from [Decode], that of a text that it may have signed.
func (t *Token) MayHaveKey(key SignedKey) bool {
	if t.model.Readings == nil {
		return t.key == key
	}
	for reading := range t.model.Readings {
		if t.keyOf(reading.Text) == key {
			return true
		}
	}
	return false
}

// PossibleEffects returns what a token would revoke if it held, whatever the signatures turn out to be. A
// target that is a sign-in has a key for each layout of its text, and one that source lacks has a zero key.
func PossibleEffects(ctx context.Context, source Source, revocation cid.Cid, limits Limits) (effects []Revocation, err error) {
	decode := func(c cid.Cid) *Token {
		blocks, failure := source.Blocks(ctx, []cid.Cid{c})
		if err = errors.Join(err, failure); len(blocks) == 0 {
			return nil
		}
		t, _ := Decode(blocks[0], limits) // nil if it does not decode
		return t
	}
	t := decode(revocation)
	for i := 0; t != nil && i < len(t.Revokes); i++ {
		effect, before := Revocation{By: revocation, Target: t.Revokes[i]}, len(effects)
		if target := decode(effect.Target); target != nil {
			for reading := range target.model.Readings {
				effect.Key = target.keyOf(reading.Text)
				effects = append(effects, effect)
			}
		}
		if len(effects) == before {
			effects = append(effects, effect)
		}
	}
	return effects, err
}
