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

// reader reads a payload in two steps: first its plain fields, and on demand its lists and maps. Those can take
// many times the block's time and memory, which a forgery is not worth.
type reader struct {
	value.Schema
	limits token.Limits
	tag    string
	signed []byte // the signed map, as it arrived
}

func (r *reader) readPayload(payload value.Value, isInvocation bool) (*token.Token, error) {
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
	if r.Err != nil {
		return nil, r.Err
	}
	t.Readings = token.Only(r.signed)
	t.SignsBytes = true
	t.Grants = []token.Grant{{Resource: cmp.Or(t.Command.Subject, token.AllHeld), Ability: t.Command.Path}}
	t.Command.Terms = r.terms
	t.ReadRest = func() error { return r.readRest(t) }
	return t, nil
}

// wholePayload decodes the payload with all that it holds.
func (r *reader) wholePayload() (value.Value, error) {
	tree, err := value.DecodeCBOR(r.signed, r.limits.Nesting-1) // the envelope is one level
	if fault.Of(err) == fault.TooLarge {
		err = fault.Over("the nesting", r.limits.Nesting, "nesting")
	}
	return tree.Get(r.tag), err
}

// What reading the terms again is charged for each byte, for each value and for each part of a policy.
const byteCost, valueCost, partCost = 3, 16, 64

func (r *reader) readRest(t *token.Token) error {
	payload, err := r.wholePayload()
	if err != nil {
		return err
	}
	t.Command.TermsCost = byteCost*len(r.signed) + valueCost*payload.Count()
	if t.Command.Role != token.Delegation {
		r.proofsAndArgs(t, payload)
		return r.Err
	}
	statements, err := policy.Parse(payload.Get("pol"), r.limits.Caveats)
	if err != nil {
		return err
	}
	t.Command.TermsCost += partCost * statements.Parts()
	setCaveat(t, payload.Get("pol").As("policy"))
	return nil
}

// terms must follow a readRest that succeeded, so it cannot fail.
func (r *reader) terms() (policy.Policy, value.Value) {
	payload, _ := r.wholePayload()
	statements, _ := policy.Parse(value.Value{Kind: value.List, Items: payload.Get("pol").Items}, r.limits.Caveats)
	return statements, payload.Get("args")
}

func (r *reader) delegation(t *token.Token, payload value.Value) {
	t.Format, t.Audience = "ucan1-delegation", r.did(payload.Get("aud"))
	if subject := payload.Get("sub"); subject.Kind != value.Null {
		t.Command.Subject = r.did(subject)
	}
	r.Need(payload.Get("pol"), value.List)
}

func (r *reader) invocation(t *token.Token, payload value.Value) {
	t.Format, t.Command.Role, t.Command.Subject = "ucan1-invocation", token.Invocation, r.did(payload.Get("sub"))
	if t.Audience, t.IssuedAt = t.Command.Subject, r.time(payload.Get("iat")); !payload.Get("aud").IsNil() {
		t.Audience = r.did(payload.Get("aud"))
	}
	r.optional(payload.Get("cause"), value.Link)
	r.Need(payload.Get("prf"), value.List)
	r.Need(payload.Get("args"), value.Map)
	if t.Command.Path == RevokeCommand {
		t.Command.Role = token.Revocation
	}
}

func (r *reader) proofsAndArgs(t *token.Token, payload value.Value) {
	links := r.Each(payload.Get("prf"), value.Link)
	r.Fail(r.limits.CheckProofs(len(links)))
	for i := 0; i < len(links) && r.Err == nil; i++ {
		t.Proofs = append(t.Proofs, links[i].CID())
	}
	if t.Command.Role == token.Revocation {
		t.Grants = []token.Grant{token.RevocationGrant(r.target(payload.Get("args")))}
	} else if r.Err == nil {
		setCaveat(t, payload.Get("args"))
	}
}

// setCaveat puts the terms into the grant's caveat, so that a program which reads only grants does not take
// it for unconditional.
func setCaveat(t *token.Token, terms value.Value) {
	t.Command.HasTerms = len(terms.Items) > 0
	t.Grants[0].Caveats = token.Unrestricted
	if t.Command.HasTerms {
		t.Grants[0].Caveats = []token.Caveat{{JSON: value.DagJSON.Text(value.OfMap(terms))}}
	}
	if value.IsAmbiguousInDagJSON(terms) { // a verdict would show other terms than it judged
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
