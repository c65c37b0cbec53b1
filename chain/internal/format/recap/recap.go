// Package recap reads and writes ERC-5573 ReCaps: the grants in a sign-in's last resource, and the
// sentence that shows them to the signer.
package recap

import (
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/ipfs/go-cid"
	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

const prefix = "urn:recap:"

// ReCap is a decoded ReCap.
type ReCap struct {
	Att    value.Value // as received, since one sentence follows that order
	Grants []token.Grant
	Proofs []cid.Cid // nil if "prf" is absent
}

// Is reports whether a resource claims to be a ReCap.
func Is(resource string) bool { return strings.HasPrefix(resource, prefix) }

// Parse reads a ReCap URI in either base64 alphabet, padded or not.
func Parse(uri string, limits token.Limits) (*ReCap, error) {
	encoded := strings.TrimRight(strings.TrimPrefix(uri, prefix), "=")
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil {
		if data, err = base64.RawStdEncoding.DecodeString(encoded); err != nil {
			return nil, fault.Malformed.Errorf("the ReCap is not base64: %v", err)
		}
	}
	object, err := value.DecodeJSON(data, limits.Nesting)
	if err != nil {
		return nil, fmt.Errorf("the ReCap: %w", err)
	}
	var schema value.Schema
	schema.Only(object.As("ReCap"), "att", "prf")
	proofs, err := token.ParseCIDs(schema.Texts(object.Get("prf")), limits)
	if schema.Fail(err); schema.Err != nil {
		return nil, schema.Err
	}
	return New(object.Get("att"), proofs, limits)
}

// New makes a ReCap of grants and proofs, if a sentence can state it.
func New(att value.Value, proofs []cid.Cid, limits token.Limits) (*ReCap, error) {
	grants, err := token.ReadGrants(att, limits)
	if err != nil {
		return nil, err
	}
	for i, grant := range grants {
		isNew := i == 0 || grant.Resource != grants[i-1].Resource
		switch {
		case !strings.Contains(grant.Ability, "/"):
			return nil, fault.Malformed.Errorf(`a ReCap's ability needs a namespace: write "*/*", not "*"`)
		case isNew && siwx.HasLineBreak(grant.Resource) || siwx.HasLineBreak(grant.Ability):
			return nil, fault.Malformed.Errorf("a resource or ability in the ReCap holds a line break")
		}
	}
	return &ReCap{Att: att, Grants: grants, Proofs: proofs}, nil
}

// URI writes unpadded base64url of RFC 8785 JSON, with base58btc CIDs.
func (r *ReCap) URI() string {
	proofs := value.ListOf(r.Proofs, func(c cid.Cid) value.Value {
		if c.Version() == 0 {
			return value.OfString(c.String())
		}
		return value.OfString("z" + base58.Encode(c.Bytes()))
	})
	object := value.OfMap(r.Att.As("att"), proofs.As("prf"))
	return prefix + base64.RawURLEncoding.EncodeToString(value.JCS.Append(nil, object))
}
