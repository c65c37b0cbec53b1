// Package token is the model that every format decodes to. A format states how it differs from the
// others in these fields, so that the rules never ask which format a token had.
package token

import (
	"context"
	"iter"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
)

// Token is what a block says, before its signature is checked.
type Token struct {
	Format, SignatureType        string
	Issuer, Audience             string
	Domain, Nonce                string
	NotBefore, Expires, IssuedAt *time.Time
	Grants                       []Grant
	Proofs                       []cid.Cid
	Inline                       []Block  // parents that the token carries inside itself
	Payload                      cid.Cid  // a block that travels with the token but decides nothing
	Command                      *Command // nil unless it is UCAN 1.0

	NestsWindow bool // its window must lie inside its parent's (rule 12)
	SignsBytes  bool // what it signs is not text
	HasNoWindow bool // it lives as long as its parent, and earns no warning for that

	// ReadRest, if set, reads what only an authentic token is worth: a policy, arguments and "meta". Until it
	// has returned nil the token may be malformed, and its grants have no caveats, so they allow nothing.
	ReadRest func() error
	// Readings yields each text that the issuer may have signed, likeliest first.
	Readings iter.Seq[Reading]
	// Verify checks the signature over one reading.
	Verify Verifier
	// SignedBy takes the place of Verify if the issuer's DID holds no key.
	SignedBy func(key did.Key, text []byte) bool
	// Nonstandard refuses a sign-in text that is outside the standards, unless the caller is lenient.
	Nonstandard error
	// Flaw refuses the token even if its signature holds.
	Flaw error
	// NewRuleError refuses a token that an earlier release accepted, and may have stored. So it still decodes,
	// and a revocation that rests on it keeps its effect.
	NewRuleError error
	// CheckSite, if set, holds a signature to the site that the caller expects, beyond Domain.
	CheckSite func(domain string) error

	// The original, for conversions. At most one is set.
	SignIn       *siwx.Signed
	JWTSignature []byte
}

// Reading is one candidate for the signed bytes.
type Reading struct {
	Text []byte
	Flaw error // refuses the token if this is the text that was signed
}

// Only is the Readings of a token whose signed bytes are known.
func Only(text []byte) iter.Seq[Reading] {
	return func(yield func(Reading) bool) { yield(Reading{Text: text}) }
}

// Verifier returns nil if the issuer signed text. The code fault.BadSignature lets the next reading be tried.
type Verifier func(ctx context.Context, call Caller, text []byte) error

// Offline makes a Verifier of a check that asks nobody.
func Offline(check func(text []byte) error) Verifier {
	return func(_ context.Context, _ Caller, text []byte) error { return check(text) }
}

// Caller runs eth_call on a chain; a nil address runs data as creation code. A revert gives no bytes.
type Caller func(ctx context.Context, chainID string, to *[20]byte, data []byte) ([]byte, error)
