package chain

import (
	"encoding/json"
	"errors"
	"time"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Status is the answer in a word. Only Valid allows anything.
type Status string

// The three answers.
const (
	Valid      Status = "valid"      // every rule holds
	Invalid    Status = "invalid"    // no further block or answer can make it valid at this time
	Incomplete Status = "incomplete" // it could be valid, but something is out of reach
)

// Code names a kind of problem or warning.
type Code string

// Codes that make a chain invalid.
const (
	Malformed         Code = "malformed"
	Unsupported       Code = "unsupported"
	TooLarge          Code = "too_large"
	BadSignature      Code = "bad_signature"
	RecapMismatch     Code = "recap_mismatch"
	Expired           Code = "expired"
	NotYetValid       Code = "not_yet_valid"
	PrincipalMismatch Code = "principal_mismatch"
	Escalation        Code = "escalation"
	UntrustedRoot     Code = "untrusted_root"
	Revoked           Code = "revoked"
	NotGranted        Code = "not_granted"
	UnexpectedValue   Code = "unexpected_value"
	PolicyFailed      Code = "policy_failed"
)

// Codes that make a chain incomplete.
const (
	MissingProof Code = "missing_proof"
	NeedsRPC     Code = "needs_rpc"
	// RevocationsUnknown is given by a node that may be missing a revocation of the chain.
	RevocationsUnknown Code = "revocations_unknown"
)

// Codes that are warnings, unless [Options.Strict] or rule 12 makes them problems.
const (
	OutlivesParent Code = "outlives_parent"
	UnusedProof    Code = "unused_proof"
	IssuedInFuture Code = "issued_in_future"
)

// Verdict is the answer about one token, the tip.
type Verdict struct {
	CID    string    `json:"cid"` // empty for an input too malformed to become a block
	Status Status    `json:"status"`
	At     time.Time `json:"at"`
	Format string    `json:"format"`
	Issuer string    `json:"issuer"`
	// Principal is the issuer as DIDs are compared (rule 7), so that one wallet is one user.
	Principal string `json:"principal"`
	Audience  string `json:"audience"`
	// NotBefore and Expires are the chain's window: the intersection along its paths.
	NotBefore *time.Time `json:"not_before"`
	Expires   *time.Time `json:"expires"`
	Problems  []Problem  `json:"problems"`
	Warnings  []Problem  `json:"warnings"`
	// Grants is what the tip states. It holds only if Status is Valid.
	Grants []TracedGrant `json:"grants"`
	// Tokens are those that were found, tip first. Verdicts share them, so do not change them.
	Tokens []Link `json:"tokens"`
	// RevocationsAsOf is set by a node that has configured peers.
	RevocationsAsOf AsOf `json:"revocations_as_of,omitzero"`
}

// Grant is an ability on a resource. Each caveat is a JSON object, and any one of them may be met.
type Grant struct {
	Resource string            `json:"resource"`
	Ability  string            `json:"ability"`
	Caveats  []json.RawMessage `json:"caveats"`
}

// TracedGrant is a grant with the path that it came by. Both are empty if no path reaches a root.
type TracedGrant struct {
	Grant
	Root string   `json:"root"` // the DID that issued the last token on the path
	Path []string `json:"path"` // CIDs from the tip to the root
}

// Link is one token of a chain. Only CID and Source are set for a block that does not decode.
type Link struct {
	CID       string     `json:"cid"`
	Format    string     `json:"format"`
	Issuer    string     `json:"issuer"`
	Audience  string     `json:"audience"`
	NotBefore *time.Time `json:"not_before"`
	Expires   *time.Time `json:"expires"`
	IssuedAt  *time.Time `json:"issued_at,omitempty"`
	Domain    string     `json:"domain,omitempty"`
	Nonce     string     `json:"nonce,omitempty"`
	Grants    []Grant    `json:"grants"`
	// GrantsOmitted counts those that were left out of Grants, as [Token.ListedGrants] says.
	GrantsOmitted int      `json:"grants_omitted,omitempty"`
	Proofs        []string `json:"proofs"`
	Revokes       []string `json:"revokes,omitempty"`
	Source        Origin   `json:"source"`
	// FailedStatements are the places, from zero, of the statements in a UCAN 1.0 policy that the arguments do not meet.
	FailedStatements []int `json:"failed_statements,omitempty"`
}

// Problem is one reason for a verdict. It is also the error for an input that breaks a rule.
type Problem struct {
	Code    Code   `json:"code"`
	CID     string `json:"cid"`
	Message string `json:"message"`
}

func (p *Problem) Error() string { return p.Message }

// problemOf turns a format's fault, or a problem that has no CID yet, into a problem of one token.
func problemOf(name string, err error) *Problem {
	if p, ok := errors.AsType[*Problem](err); ok {
		return &Problem{p.Code, name, p.Message}
	}
	return &Problem{Code(fault.Of(err)), name, err.Error()}
}
