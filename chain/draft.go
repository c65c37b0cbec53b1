package chain

import (
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/format/ucan"
	"github.com/cacaonode/cacaonode/chain/internal/suite/ethereum"
	"github.com/cacaonode/cacaonode/chain/internal/suite/jose"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Draft is a token that is yet to be signed. A did:key issuer signs it as a UCAN, and a did:pkh as a
// sign-in with a ReCap. Sign its [Draft.Message], then call [Assemble].
type Draft struct {
	Issuer, Audience   string
	Grants             []Grant // nil Caveats mean [{}]
	Proofs             []cid.Cid
	NotBefore, Expires *time.Time // rounded down to the second
	Nonce              string
	// These appear only in a sign-in, which needs the first two.
	IssuedAt          time.Time
	Domain, Statement string
}

// Message returns the text to sign.
func (d Draft) Message(limits Limits) (string, error) {
	limits = limits.OrDefaults()
	if !IsDID(d.Audience) {
		return "", fmt.Errorf("the audience %q is not a DID", d.Audience)
	}
	account, isWallet := did.ParseAccount(d.Issuer)
	att, err := d.att(isWallet, limits)
	switch {
	case err != nil:
		return "", err
	case isWallet:
		return d.signIn(account, att, limits.forToken())
	}
	return d.ucan(att, limits.forToken())
}

// att gathers the grants as {resource: {ability: caveats}}.
func (d Draft) att(isWallet bool, limits Limits) (value.Value, error) {
	att := value.OfMap()
	child := func(parent *value.Value, key string, kind value.Kind) *value.Value {
		at := slices.IndexFunc(parent.Items, func(v value.Value) bool { return v.Key == key })
		if at < 0 {
			at, parent.Items = len(parent.Items), append(parent.Items, value.Value{Kind: kind, Key: key})
		}
		return &parent.Items[at]
	}
	for _, grant := range d.Grants {
		if !utf8.ValidString(grant.Resource + grant.Ability) {
			return att, errors.New("a resource or ability is not valid UTF-8")
		}
		if isWallet && grant.Ability == "*" {
			grant.Ability = "*/*" // the sentence needs a namespace
		}
		caveats := child(child(&att, grant.Resource, value.Map), grant.Ability, value.List)
		if grant.Caveats == nil {
			caveats.Items = append(caveats.Items, value.OfMap())
		}
		for _, text := range grant.Caveats {
			caveat, err := canonicalCaveat(text, limits)
			if err != nil {
				return att, fmt.Errorf("the caveat %s: %w", abbreviate(string(text)), err)
			}
			caveats.Items = append(caveats.Items, caveat)
		}
	}
	return att, nil
}

// canonicalCaveat spells numbers as a block will give them back.
func canonicalCaveat(text []byte, limits Limits) (value.Value, error) {
	caveat, err := value.DecodeJSON(text, limits.Nesting)
	if err != nil {
		return caveat, err
	}
	if caveat.Kind != value.Map {
		return caveat, errors.New("expected a JSON object")
	}
	data, err := caveat.CBOR()
	if err != nil {
		return caveat, err
	}
	stored, err := value.DecodeCBOR(data, limits.Nesting)
	if err != nil || value.Comparable.Text(stored) != value.Comparable.Text(caveat) {
		return caveat, errors.New("a number in it cannot be stored exactly; write it as text")
	}
	return stored, nil
}

func (d Draft) ucan(att value.Value, limits token.Limits) (string, error) {
	key, err := did.ParseKey(d.Issuer)
	algorithm, canSign := jose.ByKey(key.Type)
	if err != nil || !canSign {
		return "", fmt.Errorf("the issuer %q is neither a did:pkh nor a did:key that can sign", d.Issuer)
	}
	seconds := func(t *time.Time) value.Value {
		if t == nil {
			return value.Value{}
		}
		return value.OfInt(t.Unix())
	}
	payload := value.OfMap(
		value.OfString(d.Issuer).As("iss"), value.OfString(d.Audience).As("aud"), att.As("att"),
		value.OfString(d.Nonce).As("nnc"), seconds(d.NotBefore).As("nbf"), seconds(d.Expires).As("exp"),
		value.ListOf(d.Proofs, func(c cid.Cid) value.Value { return value.OfString(c.String()) }).As("prf"),
	)
	jwt := ucan.Rebuild(algorithm.Name, "0.10.0", payload, nil)
	_, err = jwt.Rebuilt("", limits)
	return string(jwt.SignedText()), err
}

func (d Draft) signIn(account did.Account, att value.Value, limits token.Limits) (string, error) {
	if _, err := signin.UsualSuite(account.Namespace); err != nil {
		return "", err
	}
	if account.IsEthereum() {
		account.Address = ethereum.Checksummed(account.Address)
	}
	r, err := recap.New(att, append([]cid.Cid{}, d.Proofs...), limits)
	if err != nil {
		return "", err
	}
	sentence, err := r.Sentence(limits)
	if err != nil {
		return "", err
	}
	text := func(t *time.Time) *string {
		if t == nil {
			return nil
		}
		return new(t.UTC().Format(time.RFC3339))
	}
	m := siwx.Message{
		Domain: d.Domain, Issuer: account.String(), Audience: d.Audience, Nonce: d.Nonce,
		IssuedAt: *text(&d.IssuedAt), NotBefore: text(d.NotBefore), Expires: text(d.Expires),
		Statement: new(recap.Append(&d.Statement, sentence)), Resources: []string{r.URI()},
	}
	return string(m.Text(account, siwx.Layout{Address: account.Address})), m.Validate()
}
