package chain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Owners maps a resource pattern, which covers as a parent's resource does, to the DIDs that own it.
// The longest pattern that covers a resource decides. In a pattern, "{owner}" matches a DID up to the next
// slash, and among its owners it stands for that DID.
type Owners map[string][]string

// Owns reports whether a DID owns a resource, by its name or by a pattern.
func (o Owners) Owns(id, resource string) bool {
	return slices.Contains(ownersOf(resource, nil, o).principals, Principal(ExpandAddress(id)))
}

// ownership is who may end a path for one resource (rules 13 and 14).
type ownership struct {
	principals []string
	isUnknown  bool   // nobody has said who owns it
	reason     string // completes "…, but"
}

var unknownOwner = ownership{isUnknown: true, reason: "nobody has said who owns it; name the owner with --owner or under [owners]"}

func ownersOf(resource string, givenOwners []string, patterns Owners) ownership {
	const scheme = "did:"
	if len(resource) >= len(scheme) && strings.EqualFold(resource[:len(scheme)], scheme) {
		owner, rest := did.Split(scheme + resource[len(scheme):])
		if !IsSafePath(rest) {
			return ownership{reason: "it has no owner: its path could lead out of the DID that it begins with"}
		}
		if len(givenOwners) > 0 && !slices.Contains(principalsOf(givenOwners), Principal(owner)) {
			return ownership{reason: "it belongs to " + owner + ", which is not among the given owners"}
		}
		return ownedBy([]string{owner})
	}
	if len(givenOwners) > 0 {
		return ownedBy(givenOwners)
	}
	patterns = patterns.filledFor(resource)
	longest, found := "", false
	for pattern := range patterns {
		rest, below := restBelow(pattern, resource)
		if below && !IsSafePath(rest) {
			return ownership{reason: "it has no owner: its path could lead out of the configured pattern that it begins with"}
		}
		if (below || pattern == resource) && (!found || isNarrower(pattern, longest)) {
			longest, found = pattern, true
		}
	}
	if patterns.isAmbiguous(resource, longest, found) {
		return ownership{reason: "it has no owner: a server could read it as being under a configured pattern that it does not begin with"}
	}
	if found {
		return ownedBy(patterns[longest])
	}
	return unknownOwner
}

// isNarrower orders two patterns that cover one resource. It leaves no tie, or a map's order would pick the owner.
// A final "*" narrows nothing, so it counts only between two patterns for the same folder.
func isNarrower(pattern, other string) bool {
	place, _ := folderOf(pattern)
	otherPlace, _ := folderOf(other)
	if place == otherPlace {
		return len(pattern) > len(other)
	}
	return len(place) > len(otherPlace)
}

// isAmbiguous reports whether a server could read a resource as being under a pattern with other owners,
// which is longer than the one that covers it as it is spelled.
func (o Owners) isAmbiguous(resource, covering string, isCovered bool) bool {
	if len(o) == 0 || len(o) == 1 && isCovered {
		return false
	}
	spellings := spellingsOf(resource)
	covered, _ := spellPattern(covering)
	for pattern, owners := range o {
		if isCovered && slices.Equal(owners, o[covering]) {
			continue
		}
		other, isFolder := spellPattern(pattern)
		if (!isCovered || other.length() > covered.length()) && (spellings[0].isWithin(other, isFolder) || spellings[1].isWithin(other, isFolder)) {
			return true
		}
	}
	return false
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
		principals[i] = Principal(ExpandAddress(id))
	}
	return principals
}

// ownership returns one value for all resources with the same owners, so that they share their work.
func (j *judge) ownership(resource string) *ownership {
	if j.lastOwnership == nil || resource != j.lastResource { // a long resource may have thousands of abilities
		j.lastResource, j.lastOwnership = resource, j.sharedOwnership(ownersOf(resource, j.Roots, j.Owners))
	}
	return j.lastOwnership
}

func (j *judge) sharedOwnership(o ownership) *ownership {
	if o.isUnknown {
		return &unknownOwner
	}
	// The reason only narrows the search. It quotes the resource, whose author can make it read like another's.
	for _, known := range j.ownerships[o.reason] {
		if slices.Equal(known.principals, o.principals) {
			return known
		}
	}
	if j.ownerships == nil {
		j.ownerships = map[string][]*ownership{}
	}
	shared := new(o)
	j.ownerships[o.reason] = append(j.ownerships[o.reason], shared)
	return shared
}

func (o *ownership) refusal(e *entry, need claim) string {
	return fmt.Sprintf("%s grants %s without a proof, but %s", e.token.Issuer, fault.Quote(need.grant.Resource), o.reason)
}
