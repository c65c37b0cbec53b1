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

	"github.com/cacaonode/cacaonode/chain/internal/format/ucan1"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

const (
	revokeAbility = token.RevokeAbility
	revokePrefix  = token.RevokePrefix
)

// SignedKey identifies what an issuer signed, whatever block it came in (rule 16). It is the SHA-256
// of the issuer's length as a varint, the issuer as a [Principal], and the signed bytes.
type SignedKey [sha256.Size]byte

// keyOf takes the issuer's chain as the signed text spells it, which stored revocations depend on.
func (t *Token) keyOf(signed []byte) (key SignedKey) {
	hash, principal := sha256.New(), t.issuer
	if t.Issuer != t.model.Issuer {
		principal = t.model.Issuer
	}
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
	return Grant{Resource: revokePrefix + target.String(), Ability: revokeAbility}
}

// IsRevocation reports whether a block claims to revoke something. Most blocks are ruled out without
// decoding them: outside a JWT or a ReCap, which are base64, the resource would be in plain sight.
func IsRevocation(block Block, limits Limits) bool {
	mentions := func(text string) bool { return bytes.Contains(block.Data, []byte(text)) }
	if block.CID.Type() != cid.Raw && !mentions(revokePrefix) && !mentions("urn:recap:") && !mentions(ucan1.RevokeCommand) {
		return false
	}
	t, err := Decode(block, limits)
	return err == nil && len(t.Revokes) > 0
}

func revocationTarget(grant *token.Grant) (cid.Cid, bool) {
	text, named := strings.CutPrefix(grant.Resource, revokePrefix)
	if !named || value.LowerASCII(grant.Ability) != revokeAbility ||
		!slices.ContainsFunc(grant.Caveats, func(c token.Caveat) bool { return len(c.Fields) == 0 }) {
		return cid.Undef, false
	}
	target, err := token.ParseCID(text)
	return target, err == nil && token.CheckCID(target.KeyString()) == nil
}

// Authentic returns the tokens for which rules 1 to 4 hold, nearest the tip first.
func (c *Chain) Authentic() []*Token {
	tokens := make([]*Token, 0, len(c.entries))
	for _, e := range c.entries {
		if e.isAuthentic() {
			tokens = append(tokens, e.token)
		}
	}
	return tokens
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

func (j *judge) revoked(e *entry) *Problem {
	if by := j.revoker(e); by != "" {
		return &Problem{Revoked, e.name, "revoked by the token " + by}
	}
	return nil
}

// revoker names the token that revoked e, or returns "" (rule 17: never from a cache).
func (j *judge) revoker(e *entry) string {
	if !e.isAuthentic() {
		return ""
	}
	if by := j.carried[e.token.key]; by != "" || j.Revocations == nil {
		return by
	}
	by, err := j.Revocations.RevokedBy(j.ctx, e.token.key)
	if err != nil {
		j.err = err
	}
	return nameOf(by)
}

// carryRevocations gives effect to those inside the chain: it does not matter how one arrives.
func (j *judge) carryRevocations() {
	for _, e := range j.chain.entries {
		if j.takesEffect(e) {
			if j.carried == nil {
				j.carried = map[SignedKey]string{}
			}
			for _, target := range e.targets {
				j.carried[target.token.key] = e.name
			}
		}
	}
}

func (j *judge) takesEffect(e *entry) bool {
	return len(e.targets) > 0 && j.isKept(e) && j.checkRevocation(e).rank == holds
}

// isKept reports whether a token may be stored, and a revocation may rest on it.
func (j *judge) isKept(e *entry) bool { return e.isAuthentic() || j.AcceptedEarlier && e.isOutlawed }

// revocationEffect is nil unless e tries to revoke and cannot.
func (j *judge) revocationEffect(e *entry) *outcome {
	if len(e.targets) == 0 && (e.index > 0 || !triesToRevoke(e.token)) {
		return nil
	}
	o := j.checkRevocation(e)
	o.hasNoEffect = e.index == 0 && o.rank != holds
	return o
}

func triesToRevoke(t *Token) bool {
	return slices.ContainsFunc(t.model.Grants, func(grant token.Grant) bool {
		_, ok := revocationTarget(&grant)
		return ok
	})
}

// checkRevocation applies rule 15. Its own expiry is no obstacle: it is permanent.
func (j *judge) checkRevocation(e *entry) *outcome {
	if known := j.effects[e]; known != nil {
		return known
	}
	o := &outcome{}
	if j.effects == nil {
		j.effects = map[*entry]*outcome{}
	}
	j.effects[e] = o
	if len(e.proofs) > 0 {
		o.faultf(Unsupported, e, "a revocation cannot have proofs: the power to revoke is not delegated")
	}
	at, skew := j.At, j.Skew
	if !j.RevocationsBy.IsZero() {
		at, skew = j.RevocationsBy, 0
	}
	if early := notYetValid(e, at, skew); early != nil && !j.ignoresTime && !j.AcceptedEarlier {
		o.fault(*early)
	}
	for i, target := range e.targets {
		charge := j.charge
		if e.index == 0 && i == 0 { // one walk costs less than loading did, and no limit may keep a token from being revoked
			charge = func(int) bool { return true }
		}
		j.checkRevoker(o, e, target, charge)
	}
	return o
}

// isRevocableBy leaves ancestors aside.
func (t *Token) isRevocableBy(principal string) bool {
	return principal == t.issuer || principal == t.subject
}

// checkRevoker looks for the revoker among the issuers from the target up, through authentic tokens only.
func (j *judge) checkRevoker(o *outcome, revocation, target *entry, charge func(int) bool) {
	var unreached, forged []*entry
	seen := map[*entry]bool{target: true}
	for queue := []*entry{target}; len(queue) > 0 && charge(memoryCost); queue = queue[1:] {
		switch e := queue[0]; {
		case j.isKept(e) && e.token.isRevocableBy(revocation.token.issuer):
			return
		case j.isKept(e) && e.token.model.Command != nil: // any holder could pose as its ancestor (rule 23)
			o.faultf(PrincipalMismatch, revocation, "%s is neither the issuer nor the subject of %s, so cannot revoke it", revocation.token.Issuer, target.name)
			return
		case j.isKept(e):
			for _, parent := range e.proofs {
				if charge(lookupCost); !seen[parent] {
					seen[parent], queue = true, append(queue, parent)
				}
			}
		case rankOf(e.flaw.Code) == unknown:
			unreached = append(unreached, e)
		default:
			forged = append(forged, e)
		}
	}
	if len(unreached) == 0 {
		unreached = forged
	}
	for _, e := range unreached {
		o.fault(*e.flaw)
	}
	if len(unreached) == 0 {
		o.faultf(PrincipalMismatch, revocation, "%s issued neither %s nor any of its ancestors, so cannot revoke it",
			revocation.token.Issuer, target.name)
	}
}
