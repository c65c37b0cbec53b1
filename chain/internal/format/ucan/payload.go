package ucan

import (
	"cmp"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/jose"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// dialect is what sets one UCAN version apart.
type dialect struct {
	format      string
	facts       value.Kind
	needsExpiry bool
	nestsWindow bool
	// readGrants fills in the token's grants and proofs.
	readGrants func(t *token.Token, j JWT, limits token.Limits) error
}

func (j JWT) dialect() (dialect, error) {
	var schema value.Schema
	inHeader, inPayload := j.Header.Get("ucv"), j.Payload.Get("ucv")
	field := inHeader
	if inHeader.Kind == value.Absent {
		field = inPayload
	}
	version := schema.Text(field)
	switch release := Release(version); {
	case field.Kind == value.Absent && j.Header.Has("uav"):
		return dialect{}, fault.Unsupported.Errorf(`a UCAN that names its version in "uav" is older than 0.8, and is not supported`)
	case schema.Err != nil:
		return dialect{}, schema.Err
	case j.Payload.Has("att") && j.Payload.Has("cap"):
		return dialect{}, fault.Malformed.Errorf(`the UCAN has both "att" and "cap"`)
	case inPayload.Kind != value.Absent && inPayload.Text != version:
		return dialect{}, fault.Malformed.Errorf("the header and the payload name different UCAN versions")
	case strings.HasPrefix(version, "1.0."):
		return dialect{}, fault.Unsupported.Errorf("UCAN 1.0 is an envelope in dag-cbor, and never a JWT")
	case inHeader.Kind == value.String && j.Payload.Get("att").Kind == value.Map:
		facts := value.Map
		if j.Payload.Get("fct").Kind == value.List { // as TinyCloud writes it
			facts = value.List
		}
		return dialect{"caip196-jwt", facts, false, false, mapGrants("att")}, nil
	case inHeader.Kind == value.String && release == "0.8":
		return dialect{"ucan-0.8", value.List, true, true, readVersion08}, nil
	case inHeader.Kind == value.String && release == "0.9":
		return dialect{"ucan-0.9", value.List, true, false, readVersion09}, nil
	case inPayload.Kind == value.String && release == "0.10":
		return dialect{"ucan-0.10", value.Map, true, true, mapGrants("cap")}, nil
	}
	return dialect{}, fault.Unsupported.Errorf(
		`UCAN version %s is not supported here: "ucv" is 0.8.x or 0.9.x in the header, or 0.10.x in the payload`, fault.Quote(version))
}

// Release returns "0.9" for "0.9.1", and "" for text that is no version.
func Release(version string) string {
	last := strings.LastIndexByte(version, '.')
	if last < 0 || last == len(version)-1 || strings.Trim(version[last+1:], "0123456789") != "" {
		return ""
	}
	return version[:last]
}

func (j JWT) read(limits token.Limits) (*token.Token, error) {
	d, err := j.dialect()
	if err != nil {
		return nil, err
	}
	schema := value.Schema{Err: checkAttested(j.Payload.Get("iss").Text, j.Signature)}
	if typ := schema.Text(j.Header.Get("typ")); typ != "JWT" {
		schema.Failf(`"typ" is %s; expected "JWT"`, fault.Quote(typ))
	}
	p, version := j.Payload, cmp.Or(j.Header.Get("ucv").Text, j.Payload.Get("ucv").Text)
	t := &token.Token{
		Format: d.format, NestsWindow: d.nestsWindow,
		SignatureType: j.Header.Get("alg").Text, JWTSignature: append([]byte{}, j.Signature...),
		Issuer: schema.Text(p.Get("iss")), Audience: schema.Text(p.Get("aud")),
		Nonce:     schema.Allow(p.Get("nnc"), value.String).Text,
		NotBefore: readTime(&schema, p.Get("nbf"), up), IssuedAt: readTime(&schema, p.Get("iat"), down),
	}
	if !slices.Contains([]string{"0.8", "0.9", "0.10"}, Release(version)) { // a later one may mean something else by the same fields
		t.NewRuleError = fault.Unsupported.Errorf("UCAN version %s is not 0.8.x, 0.9.x or 0.10.x", fault.Quote(version))
	}
	t.NewRuleError = cmp.Or(t.NewRuleError, checkStoracha(p))
	if expiry := p.Get("exp"); expiry.Kind == value.Absent && d.needsExpiry {
		schema.Failf(`field "exp" is missing; null means never`)
	} else if expiry.Kind != value.Null {
		t.Expires = readTime(&schema, expiry, down)
	}
	schema.Allow(p.Get("fct"), d.facts)
	if schema.Fail(checkAudience(t.Audience, limits)); schema.Err != nil {
		return nil, schema.Err
	}
	if err := jose.Attach(t, j.Header, j.Signature, limits); err != nil {
		return nil, err
	}
	return t, d.readGrants(t, j, limits)
}

func checkAudience(audience string, limits token.Limits) error {
	if err := limits.CheckDID(len(audience)); err != nil {
		return err
	}
	if !did.IsValid(audience) {
		return fault.Malformed.Errorf("the audience %s is not a DID", fault.Quote(audience))
	}
	if did.IsKey(audience) {
		_, err := did.ParseKey(audience)
		return err
	}
	return nil
}
