package store

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// Page sizes. A page reads at most maxExamined index entries whatever the store's size, so one that
// combines filters can be short, or empty, and still have a Next.
const (
	DefaultPage = 100
	LargestPage = 1000
	maxExamined = 10000
)

// ErrBadQuery matches a cursor or limit that cannot be used.
var ErrBadQuery = errors.New("the query is not valid")

// Query selects tokens. Every field that is set must match.
type Query struct {
	Issuer, Audience string     // compared as principals; a bare 0x address is that account on any chain
	Resource         string     // a prefix of some grant's resource
	Parent           cid.Cid    // one of its proofs
	ExpiresBefore    *time.Time // its own expiry
	Limit            int
	Cursor           string // the Next of the page before
}

// Page is part of a listing. Next is empty on the last.
type Page struct {
	Tokens []Summary `json:"tokens"`
	Next   string    `json:"next,omitempty"`
}

// Summary is a stored token in brief. Being stored does not make it valid.
type Summary struct {
	CID       string        `json:"cid"`
	Format    string        `json:"format"`
	Issuer    string        `json:"issuer"`
	Audience  string        `json:"audience"`
	NotBefore *time.Time    `json:"not_before"`
	Expires   *time.Time    `json:"expires"`
	Grants    []chain.Grant `json:"grants"`
	// GrantsOmitted counts those that were left out of Grants, as [chain.Token.ListedGrants] says.
	GrantsOmitted int  `json:"grants_omitted,omitempty"`
	Root          bool `json:"root"` // it was imported as a tip, and is kept until removed
}

// List returns one page from the narrowest index that the query allows.
func (s *Store) List(ctx context.Context, q Query) (Page, error) {
	page, prefix, limit := Page{Tokens: []Summary{}}, q.prefix(), cmp.Or(q.Limit, DefaultPage)
	position, err := base64.RawURLEncoding.DecodeString(q.Cursor)
	after := string(position)
	switch {
	case err != nil || after != "" && !strings.HasPrefix(after, prefix):
		return page, fmt.Errorf("%w: the cursor did not come from a listing with these filters", ErrBadQuery)
	case limit < 1 || limit > LargestPage:
		return page, fmt.Errorf("%w: the limit is %d; expected 1 to %d", ErrBadQuery, limit, LargestPage)
	}
	var t *chain.Token // one token can have many entries in a row
	for examined := 0; ; {
		keys, err := s.db.keys(prefix, after, limit+1)
		if err != nil {
			return page, err
		}
		ahead, err := s.withTokensOf(ctx, keys)
		if err != nil {
			return page, err
		}
		for _, key := range keys {
			if prefix == expirySpace && q.ExpiresBefore != nil && key > expiryPrefix(q.ExpiresBefore)+"\xff" {
				return page, nil
			}
			if examined++; len(page.Tokens) == limit || examined > maxExamined {
				page.Next = base64.RawURLEncoding.EncodeToString([]byte(after))
				return page, nil
			}
			if after = key; t == nil || t.CID != cidOf(key) {
				if t, err = ahead.Token(ctx, cidOf(key)); errors.Is(err, ErrNotFound) {
					continue // collected since the keys were read
				} else if err != nil {
					return page, err
				}
			}
			if q.matches(t, key) {
				isTip, err := ahead.has(ctx, cidKey(tipSpace, t.CID))
				if err != nil {
					return page, err
				}
				grants, omitted := t.ListedGrants()
				page.Tokens = append(page.Tokens, Summary{t.CID.String(), t.Format, t.Issuer, t.Audience, t.NotBefore, t.Expires, grants, omitted, isTip})
			}
		}
		if len(keys) <= limit || ctx.Err() != nil {
			return page, ctx.Err()
		}
	}
}

func (q Query) prefix() string {
	switch {
	case q.Parent.Defined():
		return parentPrefix(q.Parent)
	case q.Audience != "" && !isAddress(q.Audience): // the indexes are by principal, and so by chain
		return principalPrefix(audienceSpace, q.Audience)
	case q.Issuer != "" && !isAddress(q.Issuer):
		return principalPrefix(issuerSpace, q.Issuer)
	case q.Resource != "":
		return resourcePrefix(q.Resource)
	}
	return expirySpace
}

func isAddress(filter string) bool { return chain.ExpandAddress(filter) != filter }

func matchesPrincipal(filter, id string) bool {
	if id = chain.Principal(id); isAddress(filter) {
		return strings.HasPrefix(id, "did:pkh:eip155:") && strings.HasSuffix(id, ":"+strings.ToLower(filter)) || id == filter
	}
	return id == chain.Principal(filter)
}

// matches also sees that a token with several matching resources is listed once, at the first.
func (q Query) matches(t *chain.Token, key string) bool {
	switch {
	case q.Issuer != "" && !matchesPrincipal(q.Issuer, t.Issuer),
		q.Audience != "" && !matchesPrincipal(q.Audience, t.Audience),
		q.Parent.Defined() && !slices.Contains(t.Proofs, q.Parent),
		q.ExpiresBefore != nil && (t.Expires == nil || !t.Expires.Before(*q.ExpiresBefore)):
		return false
	}
	matched := q.Resource == ""
	for _, grant := range t.Grants {
		if q.Resource != "" && strings.HasPrefix(grant.Resource, q.Resource) {
			if strings.HasPrefix(key, resourceSpace) && resourceKey(grant.Resource, t.CID) < key {
				return false
			}
			matched = true
		}
	}
	return matched
}
