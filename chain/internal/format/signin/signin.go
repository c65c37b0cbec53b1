// Package signin gives a sign-in its meaning as a token, the same in every container.
package signin

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/format/zcap"
	"github.com/cacaonode/cacaonode/chain/internal/suite/ethereum"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// Options are what a container knows beyond the fields.
type Options struct {
	// ReCap is the last resource, if the container had it decoded. The statement is then the user's
	// part alone, and the sentence is always appended.
	ReCap  *recap.ReCap
	Limits token.Limits
}

// Token reads a sign-in whose text a wallet signed.
func Token(signed *siwx.Signed, options Options) (*token.Token, error) {
	suite, err := SuiteOf(signed.SignatureType)
	if err != nil {
		return nil, err
	}
	if err := validate(&signed.Message, options.Limits); err != nil {
		return nil, err
	}
	t, statements, err := read(&signed.Message, options)
	if err != nil {
		return nil, err
	}
	account, _ := did.ParseAccount(signed.Issuer)
	t.Readings = readings(&signed.Message, account, statements)
	return t, suite.attach(t, signed)
}

func validate(m *siwx.Message, limits token.Limits) error {
	if err := limits.CheckDID(len(m.Issuer)); err != nil {
		return err
	}
	if err := m.Validate(); err != nil || m.IssuedAt != "" {
		return err
	}
	return fault.Malformed.Errorf("iat: the sign-in does not say when it was issued")
}

// Fields reads a sign-in that was signed as fields, with no text. The caller adds the signature.
func Fields(message *siwx.Message, limits token.Limits) (*token.Token, error) {
	if err := validate(message, limits); err != nil {
		return nil, err
	}
	return asWritten(message, limits)
}

// asWritten reads a message whose statement is the one that was signed.
func asWritten(message *siwx.Message, limits token.Limits) (*token.Token, error) {
	t, statements, err := read(message, Options{Limits: limits})
	if err != nil {
		return nil, err
	}
	for s := range statements {
		if s.text == message.Statement && t.Flaw == nil {
			t.Flaw = s.flaw
		}
	}
	return t, nil
}

func read(m *siwx.Message, options Options) (*token.Token, iter.Seq[statement], error) {
	if err := options.Limits.CheckDID(len(m.Issuer)); err != nil {
		return nil, nil, err
	}
	t := &token.Token{Issuer: m.Issuer, Audience: m.Audience, Domain: m.Domain, Nonce: m.Nonce}
	if m.Audience != "" && !siwx.IsURI(m.Audience) {
		t.NewRuleError = fault.Malformed.Errorf("the sign-in's URI is %s, which is no URI", fault.Quote(m.Audience))
	}
	if err := readTimes(t, m); err != nil {
		return nil, nil, err
	}
	switch first := slices.IndexFunc(m.Resources, recap.Is); {
	case first < 0:
		readPlainGrants(t, m, options.Limits)
	case first < len(m.Resources)-1: // rule 4
		t.Flaw = fault.RecapMismatch.Errorf("resource %d of %d is a ReCap; only the last may be one", first+1, len(m.Resources))
	default:
		statements, err := readReCap(t, m, options)
		return t, statements, err
	}
	return t, slices.Values([]statement{{text: m.Statement}}), nil
}

func readTimes(t *token.Token, m *siwx.Message) error {
	issuedAt := &m.IssuedAt
	if m.IssuedAt == "" { // Solana's grammar has no need of it
		issuedAt = nil
	}
	for _, field := range [...]struct {
		name string
		text *string
		into **time.Time
	}{{"iat", issuedAt, &t.IssuedAt}, {"nbf", m.NotBefore, &t.NotBefore}, {"exp", m.Expires, &t.Expires}} {
		if field.text != nil {
			at, err := siwx.ParseTime(*field.text)
			if err != nil {
				return fmt.Errorf("%s: %w", field.name, err)
			}
			*field.into = &at
		}
	}
	return nil
}

// readPlainGrants handles a sign-in without a ReCap: a ZCAP, or Ceramic's resources.
func readPlainGrants(t *token.Token, m *siwx.Message, limits token.Limits) {
	if zcap.Claims(m) {
		t.Flaw = zcap.ReadGrants(t, m, limits)
		return
	}
	for _, resource := range m.Resources {
		if strings.HasPrefix(resource, "ceramic://") {
			t.Grants = append(t.Grants, token.Grant{Resource: resource, Ability: "*", Caveats: token.Unrestricted})
		}
	}
}

func readings(m *siwx.Message, account did.Account, statements iter.Seq[statement]) iter.Seq[token.Reading] {
	return func(yield func(token.Reading) bool) {
		for s := range statements {
			variant := *m
			variant.Statement = s.text
			for layout := range variant.Layouts(account.Namespace, spellings(account)) {
				if !yield(token.Reading{Text: variant.Text(account, layout), Flaw: s.flaw}) {
					return
				}
			}
		}
	}
}

// spellings yields an address as it may have been signed. didtools stores lower case and signs EIP-55;
// an address with capitals is most likely in that form already, which spares hashing it.
func spellings(account did.Account) iter.Seq[string] {
	return func(yield func(string) bool) {
		stored := account.Address
		isEthereum := account.Namespace == "eip155"
		storedFirst := !isEthereum || strings.ContainsAny(stored, "ABCDEF")
		if storedFirst && !yield(stored) || !isEthereum {
			return
		}
		if checksummed := ethereum.Checksummed(stored); checksummed != stored && !yield(checksummed) {
			return
		}
		if !storedFirst {
			yield(stored)
		}
	}
}
