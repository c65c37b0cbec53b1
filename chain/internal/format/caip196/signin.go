package caip196

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

func (e envelope) signIn(limits token.Limits) (*token.Token, error) {
	account, _ := did.ParseAccount(e.issuer)
	suite, err := signin.UsualSuite(account.Namespace)
	if err != nil || signInHeaders[suite.Type] != e.header { // rule 2
		return nil, fault.Malformed.Errorf("the varsig is not one that the issuer %s signs in with", fault.Quote(e.issuer))
	}
	var schema value.Schema
	facts := schema.Only(e.Get("fct"), "domain", "statement", "request-id", "resources",
		"z-iat", "z-nbf", "z-exp", "iat-z", "nbf-z", "exp-z")
	if e.version != "1" {
		schema.Failf(`the sign-in's version is %s; expected "1"`, fault.Quote(e.version))
	}
	schema.Need(e.Get("iat"), value.Number)
	signed := &siwx.Signed{
		HeaderType: siwx.DefaultHeaderType(account.Namespace), SignatureType: suite.Type, Signature: e.signature,
		Message: siwx.Message{
			Domain: schema.Text(facts.Get("domain")), Issuer: e.issuer, Audience: e.audience, Nonce: schema.Text(e.Get("nnc")),
			NotBefore: e.readTime(&schema, "nbf"), Expires: e.readTime(&schema, "exp"),
			Statement: schema.OptionalText(facts.Get("statement")), RequestID: schema.OptionalText(facts.Get("request-id")),
			Resources: schema.Texts(facts.Get("resources")),
		},
	}
	if issuedAt := e.readTime(&schema, "iat"); issuedAt != nil {
		signed.IssuedAt = *issuedAt
	}
	if slices.ContainsFunc(signed.Resources, recap.Is) {
		schema.Failf("fct.resources holds a ReCap; its grants belong in att")
	}
	r := e.readReCap(&schema, limits)
	if schema.Err != nil {
		return nil, schema.Err
	}
	if r != nil {
		signed.Resources = append(signed.Resources, r.URI())
	}
	t, err := signin.Token(signed, signin.Options{ReCap: r, Limits: limits})
	if err != nil {
		return nil, err
	}
	t.Format = Format
	return t, nil
}

// readReCap returns nil when there are no grants and no proofs.
func (e envelope) readReCap(schema *value.Schema, limits token.Limits) *recap.ReCap {
	links := schema.Each(e.Get("prf"), value.Link)
	schema.Fail(limits.CheckProofs(len(links)))
	if schema.Err != nil || len(links) == 0 && len(e.Get("att").Items) == 0 {
		return nil
	}
	var proofs []cid.Cid
	if links != nil {
		proofs = make([]cid.Cid, len(links))
	}
	for i, link := range links {
		if schema.Fail(token.CheckCID(link.Text)); schema.Err != nil {
			return nil
		}
		proofs[i] = link.CID()
	}
	// The order of a block's keys is not signed, so it must not pick the sentence.
	r, err := recap.New(value.JCS.SortedDeep(e.Get("att")), proofs, limits)
	schema.Fail(err)
	return r
}

// readTime prints the second in the offset that the fact gives, and appends the fact.
func (e envelope) readTime(schema *value.Schema, key string) *string {
	second, suffix, other := e.Get(key), e.Get("fct").Get("z-"+key), e.Get("fct").Get(key+"-z")
	switch {
	case suffix.Kind != value.Absent && other.Kind != value.Absent:
		schema.Failf("fct has both %q and %q", suffix.Key, other.Key)
	case other.Kind != value.Absent:
		suffix = other
	case second.Kind == value.Absent && suffix.Kind == value.Absent:
		return nil
	}
	offset, ok := siwx.Offset(schema.Text(suffix))
	if !ok {
		schema.Failf("fct.%s is %s; expected the end of a time, such as .481+03:00 or Z", suffix.Key, fault.Quote(suffix.Text))
	}
	const farthest = 1 << 40 // past the year 9999, and far from where the sum could wrap around
	local := min(max(schema.Int(second), -farthest), farthest) + int64(offset)
	return new(time.Unix(local, 0).UTC().Format(siwx.SecondsLayout) + suffix.Text)
}

// FromSignIn encodes a sign-in whose statement is the one that was signed. The caller must check that
// the block rebuilds the signed text.
func FromSignIn(signed *siwx.Signed, limits token.Limits) ([]byte, error) {
	h, known := signInHeaders[signed.SignatureType]
	if !known {
		return nil, fmt.Errorf("CAIP-196 has no varsig for an %s signature", signed.SignatureType)
	}
	m, r, err := splitReCap(signed.Message, limits)
	if err != nil {
		return nil, err
	}
	var schema value.Schema
	block := []value.Value{
		writeDID(&schema, "iss", m.Issuer), writeDID(&schema, "aud", m.Audience),
		value.OfBytes(h.with(signed.Signature)).As("s"), value.OfString("1").As("v"), value.OfString(m.Nonce).As("nnc"),
		r.Att.As("att"), value.ListOf(r.Proofs, value.OfLink).As("prf"),
	}
	facts := []value.Value{
		value.OfString(m.Domain).As("domain"), value.OfOptional(m.Statement).As("statement"),
		value.OfOptional(m.RequestID).As("request-id"), value.ListOf(m.Resources, value.OfString).As("resources"),
	}
	for key, text := range map[string]*string{"iat": &m.IssuedAt, "nbf": m.NotBefore, "exp": m.Expires} {
		if text == nil {
			continue
		}
		at, err := siwx.ParseTime(*text)
		if err != nil {
			return nil, err
		}
		block = append(block, value.OfInt(at.Unix()).As(key))
		facts = append(facts, value.OfString((*text)[len(siwx.SecondsLayout):]).As("z-"+key))
	}
	if schema.Err != nil {
		return nil, schema.Err
	}
	return value.OfMap(append(block, value.OfMap(facts...).As("fct"))...).CBOR()
}

// splitReCap takes the ReCap out of the resources, and its sentence out of the statement.
func splitReCap(m siwx.Message, limits token.Limits) (siwx.Message, *recap.ReCap, error) {
	last := len(m.Resources) - 1
	if last < 0 || !recap.Is(m.Resources[last]) {
		return m, &recap.ReCap{Att: value.OfMap()}, nil
	}
	r, err := recap.Parse(m.Resources[last], limits)
	if err != nil {
		return m, nil, err
	}
	if r.URI() != m.Resources[last] {
		return m, nil, errors.New("its ReCap is in another spelling than unpadded base64url of RFC 8785 JSON with base58btc CIDs")
	}
	if m.Resources = m.Resources[:last]; last == 0 {
		m.Resources = nil
	}
	if m.Statement != nil {
		switch at := strings.LastIndex(*m.Statement, recap.Preamble); {
		case at == 0:
			m.Statement = nil
		case at > 0:
			m.Statement = new((*m.Statement)[:at-1])
		}
	}
	return m, r, nil
}
