package ucan1

import (
	"cmp"
	"encoding/base64"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/policy"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// RevokeCommand makes an invocation a revocation.
const RevokeCommand = "/ucan/revoke"

type reader struct {
	value.Schema
	limits token.Limits
}

func readPayload(payload value.Value, isInvocation bool, limits token.Limits) (*token.Token, error) {
	r := &reader{limits: limits}
	if isInvocation {
		r.Only(payload, "iss", "sub", "cmd", "nonce", "exp", "meta", "nbf", "aud", "args", "prf", "iat", "cause")
	} else {
		r.Only(payload, "iss", "sub", "cmd", "nonce", "exp", "meta", "nbf", "aud", "pol")
	}
	t := &token.Token{
		Issuer: r.did(payload.Get("iss")), Command: &token.Command{Path: r.Text(payload.Get("cmd"))},
		Nonce:     base64.RawURLEncoding.EncodeToString([]byte(r.Need(payload.Get("nonce"), value.Bytes).Text)),
		NotBefore: r.time(payload.Get("nbf")), Expires: r.time(payload.Get("exp")),
	}
	if r.optional(payload.Get("meta"), value.Map); !payload.Has("exp") {
		r.Failf(`field "exp" is missing; it is null for a token that never expires`)
	}
	if !token.IsCommand(t.Command.Path) {
		r.Failf(`the command %s is not "/", or segments in lower case that each follow a slash`, fault.Quote(t.Command.Path))
	}
	if isInvocation {
		r.invocation(t, payload)
	} else {
		r.delegation(t, payload)
	}
	return t, r.Err
}

func (r *reader) delegation(t *token.Token, payload value.Value) {
	t.Format, t.Audience = "ucan1-delegation", r.did(payload.Get("aud"))
	if subject := payload.Get("sub"); subject.Kind != value.Null {
		t.Command.Subject = r.did(subject)
	}
	statements := r.Need(payload.Get("pol"), value.List)
	_, err := policy.Parse(statements, r.limits.Caveats)
	r.Fail(err)
	setGrant(t, statements.As("policy"))
}

func (r *reader) invocation(t *token.Token, payload value.Value) {
	t.Format, t.Command.Role, t.Command.Subject = "ucan1-invocation", token.Invocation, r.did(payload.Get("sub"))
	if t.Audience, t.IssuedAt = t.Command.Subject, r.time(payload.Get("iat")); !payload.Get("aud").IsNil() {
		t.Audience = r.did(payload.Get("aud"))
	}
	r.optional(payload.Get("cause"), value.Link)
	links := r.Each(r.Need(payload.Get("prf"), value.List), value.Link)
	r.Fail(r.limits.CheckProofs(len(links)))
	for i := 0; i < len(links) && r.Err == nil; i++ {
		t.Proofs = append(t.Proofs, links[i].CID())
	}
	args := r.Need(payload.Get("args"), value.Map)
	if t.Command.Path == RevokeCommand {
		t.Command.Role, t.Grants = token.Revocation, []token.Grant{token.RevocationGrant(r.target(args))}
	} else {
		setGrant(t, args.As("args"))
	}
}

// setGrant puts the terms into the grant's caveat, so that a program which reads only grants does not take
// it for unconditional.
func setGrant(t *token.Token, terms value.Value) {
	grant := token.Grant{Resource: cmp.Or(t.Command.Subject, token.AllHeld), Ability: t.Command.Path, Caveats: token.Unrestricted}
	if t.Command.HasTerms = len(terms.Items) > 0; t.Command.HasTerms {
		grant.Caveats = []token.Caveat{{JSON: value.DagJSON.Text(value.OfMap(terms))}}
	}
	if t.Grants = []token.Grant{grant}; value.IsAmbiguousInDagJSON(terms) { // a verdict would show other terms than it judged
		t.NewRuleError = fault.Malformed.Errorf(`dag-json cannot state its %s: there is a map whose one key is "/", or a link of over 128 bytes`, terms.Key)
	}
}

func (r *reader) target(args value.Value) cid.Cid {
	link := args.Get("revoke")
	if args.Has("revoke") == args.Has("rev") {
		r.Failf(`a revocation's args must link its target under exactly one of "revoke" and "rev"`)
	} else if args.Has("rev") {
		link = args.Get("rev")
	}
	r.Fail(token.CheckCID(r.Need(link, value.Link).Text))
	return link.CID()
}

func (r *reader) did(field value.Value) string {
	text := r.Text(field)
	if r.Fail(r.limits.CheckDID(len(text))); !did.IsValid(text) {
		r.Failf("field %q is %s, which is not a DID", field.Key, fault.Quote(text))
	}
	return text
}

func (r *reader) optional(field value.Value, kind value.Kind) {
	if !field.IsNil() {
		r.Need(field, kind)
	}
}

func (r *reader) time(field value.Value) *time.Time {
	const farthest = 1<<53 - 1
	if field.IsNil() {
		return nil
	}
	seconds := r.Int(field)
	if seconds > farthest || seconds < -farthest {
		r.Failf("field %q is %d, which is beyond 53 bits", field.Key, seconds)
	}
	return new(time.Unix(seconds, 0).UTC())
}

func termsIn(signed []byte, tag string, limits token.Limits) func() (policy.Policy, value.Value) {
	return func() (policy.Policy, value.Value) {
		tree, _ := value.DecodeCBOR(signed, limits.Nesting) // both have been read before
		statements, _ := policy.Parse(value.Value{Kind: value.List, Items: tree.Get(tag).Get("pol").Items}, limits.Caveats)
		return statements, tree.Get(tag).Get("args")
	}
}
