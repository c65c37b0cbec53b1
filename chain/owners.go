package chain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Owners maps a resource pattern, which covers as a parent's resource does, to the DIDs that own it.
// The longest pattern that covers a resource decides.
type Owners map[string][]string

// Owns reports whether a DID owns a resource, by its name or by a pattern.
func (o Owners) Owns(id, resource string) bool {
	return slices.Contains(ownersOf(resource, nil, o).principals, Principal(id))
}

// ownership is who may end a path for one resource (rules 13 and 14).
type ownership struct {
	principals []string
	unsaid     bool   // nobody has said who owns it
	reason     string // completes "…, but"; equal reasons mean equal owners
}

var unsaid = ownership{unsaid: true, reason: "nobody has said who owns it; name the owner with --root or under [owners]"}

func ownersOf(resource string, roots []string, patterns Owners) ownership {
	const scheme = "did:"
	if len(resource) >= len(scheme) && strings.EqualFold(resource[:len(scheme)], scheme) {
		owner, _ := did.Split(scheme + resource[len(scheme):])
		if len(roots) > 0 && !slices.Contains(principalsOf(roots), Principal(owner)) {
			return ownership{reason: "it belongs to " + owner + ", which is not among the given roots"}
		}
		return ownedBy([]string{owner})
	}
	if len(roots) > 0 {
		return ownedBy(roots)
	}
	longest, found := "", false
	for pattern := range patterns {
		rest, below := restBelow(pattern, resource)
		if below && !isSafe(rest) {
			return ownership{reason: "it has no owner: its path could lead out of the configured pattern that it begins with"}
		}
		if (below || pattern == resource) && (!found || len(pattern) > len(longest) || pattern == resource && len(pattern) == len(longest)) {
			longest, found = pattern, true
		}
	}
	if found {
		return ownedBy(patterns[longest])
	}
	return unsaid
}

func ownedBy(ids []string) ownership {
	if len(ids) == 0 {
		return ownership{reason: "it is configured to have no owner"}
	}
	return ownership{principals: principalsOf(ids), reason: "it belongs to " + strings.Join(ids, " or ")}
}

func principalsOf(ids []string) []string {
	principals := make([]string, len(ids))
	for i, id := range ids {
		principals[i] = Principal(id)
	}
	return principals
}

// ownership returns one value for all resources with the same owners, so that they share their work.
func (j *judge) ownership(resource string) *ownership {
	o := ownersOf(resource, j.Roots, j.Owners)
	if o.unsaid {
		return &unsaid
	}
	if known := j.ownerships[o.reason]; known != nil {
		return known
	}
	if j.ownerships == nil {
		j.ownerships = map[string]*ownership{}
	}
	j.ownerships[o.reason] = new(o)
	return j.ownerships[o.reason]
}

func (o *ownership) refusal(e *entry, need claim) string {
	return fmt.Sprintf("%s grants %s without a proof, but %s", e.token.Issuer, fault.Quote(need.grant.Resource), o.reason)
}
