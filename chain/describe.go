package chain

import (
	"encoding/hex"
	"encoding/json"
	"slices"
	"time"

	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Detail is a token in full. It says nothing of whether the chain holds.
type Detail struct {
	Link
	IssuedAt      *time.Time `json:"issued_at,omitempty"`
	Domain        string     `json:"domain,omitempty"`
	Nonce         string     `json:"nonce,omitempty"`
	SignatureType string     `json:"signature_type,omitempty"`
	Payload       string     `json:"payload,omitempty"`
	// SignedText is what the issuer signed, or the likeliest reading if the signature fails.
	// A passkey and UCAN 1.0 sign bytes, which are in SignedHex instead.
	SignedText string `json:"signed_text,omitempty"`
	SignedHex  string `json:"signed_hex,omitempty"`
	// SignedJSON is those bytes as dag-json, if they are a UCAN 1.0 payload.
	SignedJSON json.RawMessage `json:"signed_json,omitempty"`
	// Problem is set if the token is not authentic (rules 1 to 4).
	Problem *Problem `json:"problem,omitempty"`
}

// Details returns every token that was found, tip first.
func (c *Chain) Details() []Detail {
	details := make([]Detail, len(c.links))
	for i, e := range c.foundEntries() {
		d := Detail{Link: c.links[i], Problem: e.flaw}
		if t := e.token; t != nil {
			d.IssuedAt, d.Domain, d.Nonce = clampTime(t.model.IssuedAt), t.model.Domain, t.model.Nonce
			d.SignatureType, d.Payload = t.model.SignatureType, nameOf(t.Payload)
			if t.model.SignsBytes {
				d.SignedHex = hex.EncodeToString(t.signed)
			} else {
				d.SignedText = string(t.signed)
			}
			if t.model.Command != nil {
				signed, _ := value.DecodeCBOR(t.signed, c.auth.limits.Nesting) // it has been read before
				d.SignedJSON = value.DagJSON.Append(nil, signed)
			}
		}
		details[i] = d
	}
	return details
}

// Blocks returns every block that was found, tip first, in an order that depends only on the tokens.
func (c *Chain) Blocks() []Block {
	var blocks []Block
	for _, e := range c.foundEntries() {
		if e.block.Problem == nil {
			blocks = append(blocks, e.block)
		}
	}
	return blocks
}

// Missing returns the CIDs that were named but not found.
func (c *Chain) Missing() []string {
	var names []string
	for _, e := range c.entries {
		if !e.found {
			names = append(names, e.name)
		}
	}
	return names
}

// IsSettled reports whether loading the chain again must give the same result: nothing is missing, and
// no token depends on a contract, a pinned key, leniency or a search. Such a chain may be kept and judged many times.
func (c *Chain) IsSettled() bool {
	return len(c.links) == len(c.entries) && !c.auth.dependsOnOptions && !c.isSearched
}

// Size is the bytes of the chain's tokens, as [Limits] counts them.
func (c *Chain) Size() int {
	if tip := c.entries[0]; len(tip.targets) > 0 {
		return c.bytes + tip.token.size()
	}
	return c.bytes
}

func (c *Chain) foundEntries() []*entry {
	return slices.DeleteFunc(c.breadthFirst(everyEntry), func(e *entry) bool { return !e.found })
}

func (e *entry) describe() Link {
	link := Link{CID: e.name, Source: e.block.Origin, Grants: []Grant{}, Proofs: namesOf(e.proofs)}
	if t := e.token; t != nil {
		link.Format, link.Issuer, link.Audience = t.Format, t.Issuer, t.Audience
		link.NotBefore, link.Expires = t.NotBefore, t.Expires
		link.Domain, link.Nonce, link.IssuedAt = t.model.Domain, t.model.Nonce, clampTime(t.model.IssuedAt)
		link.Grants, link.GrantsOmitted = t.ListedGrants()
		if len(e.targets) > 0 {
			link.Revokes = namesOf(e.targets)
		}
	}
	return link
}

func namesOf(entries []*entry) []string {
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.name
	}
	return names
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
