// Package token is the model that every format decodes to. A format states how it differs from the
// others in these fields, so that the rules never ask which format a token had.
package token

import (
	"context"
	"iter"
	"strings"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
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
	Command                      *Command // nil unless the second set of rules applies

	NestsWindow bool // its window must lie inside its parent's (rule 12)
	SignsBytes  bool // what it signs is not text
	HasNoWindow bool // it lives as long as its parent, and earns no warning for that

	// Readings yields each text that the issuer may have signed, likeliest first.
	Readings iter.Seq[Reading]
	// Verify checks the signature over one reading.
	Verify Verifier
	// SignedBy takes the place of Verify if the issuer's DID holds no key.
	SignedBy func(key did.Key, text []byte) bool
	// Departure refuses a sign-in text that is outside the standards, unless the caller is lenient.
	Departure error
	// Flaw refuses the token even if its signature holds.
	Flaw error
	// Outlawed refuses a token that an earlier release accepted, and may have stored. So it still decodes,
	// and a revocation that rests on it keeps its effect.
	Outlawed error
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

// Block is bytes and their CID.
type Block struct {
	CID  cid.Cid
	Data []byte
}

// NewBlock names data with a version 1, sha2-256 CID.
func NewBlock(codec uint64, data []byte) Block {
	hash, _ := multihash.Sum(data, multihash.SHA2_256, -1) // sha2-256 is always registered
	return Block{cid.NewCidV1(codec, hash), data}
}

// ParseCID reads a CID in any multibase.
func ParseCID(text string) (cid.Cid, error) {
	const longest = 600 // a 64-byte hash in base 2; base58 takes quadratic time on more
	if len(text) <= longest {
		if c, err := cid.Decode(text); err == nil {
			return c, nil
		}
	}
	return cid.Undef, fault.Malformed.Errorf("%s is not a CID", fault.Quote(text))
}

// CheckCID bounds a binary CID. Call it before base58, which takes quadratic time.
func CheckCID(binary string) error {
	const longest = 128 // twice the longest hash
	if len(binary) > longest {
		return fault.Malformed.Errorf("a link of %d bytes is too long to be the CID of a token", len(binary))
	}
	return nil
}

// ParseCIDs reads a list of proofs. It is nil only if texts is.
func ParseCIDs(texts []string, limits Limits) ([]cid.Cid, error) {
	if err := limits.CheckProofs(len(texts)); err != nil || texts == nil {
		return nil, err
	}
	cids := make([]cid.Cid, len(texts))
	for i, text := range texts {
		var err error
		if cids[i], err = ParseCID(text); err != nil {
			return nil, err
		}
	}
	return cids, nil
}

// Limits are those of chain.Limits that bound one token.
type Limits struct {
	Block, DID, Resource, Ability, RSABits, Nesting, Proofs, Abilities, Caveats int
}

// CheckDID bounds a DID, or its binary form. Call it before base58, which takes quadratic time.
func (l Limits) CheckDID(size int) error {
	if size > l.DID {
		return fault.Over("the length of a DID", l.DID, "did")
	}
	return nil
}

// CheckProofs bounds the number of proofs.
func (l Limits) CheckProofs(count int) error {
	if count > l.Proofs {
		return fault.Over("the number of proofs", l.Proofs, "proofs")
	}
	return nil
}

// CheckText bounds a signed text.
func (l Limits) CheckText(size int) error {
	if size > l.Block {
		return fault.Over("the length of the signed text", l.Block, "block")
	}
	return nil
}

// Check holds a decoded token to the limits.
func (l Limits) Check(t *Token) error {
	longestDID := len(t.Issuer)
	if strings.HasPrefix(t.Audience, "did:") {
		longestDID = max(longestDID, len(t.Audience))
	}
	if err := l.CheckDID(longestDID); err != nil {
		return err
	}
	if err := l.CheckProofs(len(t.Proofs)); err != nil {
		return err
	}
	return l.CheckGrants(t.Grants)
}
