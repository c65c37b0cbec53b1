package chain

import (
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/did"
)

// ownerWildcard stands, in a pattern and among its owners, for the DID that a resource has in its place.
const ownerWildcard = "{owner}"

// filledFor returns the patterns with each wildcard replaced by what a resource has there.
func (o Owners) filledFor(resource string) Owners {
	var templates []string
	for pattern := range o {
		if strings.Contains(pattern, ownerWildcard) {
			templates = append(templates, pattern)
		}
	}
	if templates == nil {
		return o
	}
	filled := make(Owners, len(o))
	for pattern, owners := range o {
		if !strings.Contains(pattern, ownerWildcard) {
			filled[pattern] = owners
		}
	}
	literals := literalsOf(filled)
	for _, template := range templates {
		for pattern, owners := range o.fill(template, resource) {
			isNamed, isDisputed := compareWithLiterals(pattern, owners, literals)
			if isNamed { // a pattern that names the DID outranks the wildcard
				continue
			}
			if _, isTaken := filled[pattern]; isTaken || isDisputed { // two patterns claim it
				owners = nil
			}
			filled[pattern] = owners
		}
	}
	return filled
}

// literal is a pattern without a wildcard.
type literal struct {
	place    string // less a final "*"
	isFolder bool
	spelling spelling
	owners   []string
}

func literalOf(pattern string, owners []string) literal {
	place, isFolder := folderOf(pattern)
	return literal{place: place, isFolder: isFolder, spelling: spell(place, false), owners: owners}
}

func literalsOf(patterns Owners) []literal {
	literals := make([]literal, 0, len(patterns))
	for pattern, owners := range patterns {
		literals = append(literals, literalOf(pattern, owners))
	}
	return literals
}

// compareWithLiterals says whether a configured pattern covers just what a filled one does. Only then may the filled
// one be dropped: otherwise what it covers would fall to a wider pattern's owners. It is disputed if a server could
// take it for a configured pattern with other owners.
func compareWithLiterals(pattern string, owners []string, literals []literal) (isNamed, isDisputed bool) {
	if len(literals) == 0 {
		return false, false
	}
	filled := literalOf(pattern, owners)
	for _, other := range literals {
		if other.place == filled.place {
			return true, false
		}
		isAlike := other.spelling == filled.spelling && other.isFolder == filled.isFolder
		if isAlike && !slices.Equal(principalsOf(other.owners), principalsOf(owners)) {
			isDisputed = true
		}
	}
	return false, isDisputed
}

// fill returns the patterns that a template gives for a resource. Where a server could see another DID in
// the wildcard's place than is written there, that DID's folder is among them, without an owner.
func (o Owners) fill(template, resource string) Owners {
	prefix, suffix, _ := strings.Cut(template, ownerWildcard)
	filled, written := Owners{}, ""
	if rest, ok := strings.CutPrefix(resource, prefix); ok {
		if owner, isDID := ownerNamed(beforeAny(rest, "/")); isDID {
			written = beforeAny(rest, "/")
			for _, id := range o[template] {
				filled[prefix+written+suffix] = append(filled[prefix+written+suffix], strings.ReplaceAll(id, ownerWildcard, owner))
			}
			if len(o[template]) == 0 {
				filled[prefix+written+suffix] = nil
			} else if len(o) == 1 {
				return filled // no other pattern could have covered it
			}
		}
	}
	const marker = "x" // keeps the prefix's last segment as it is, which spelling would otherwise end
	spelledPrefix := strings.TrimSuffix(spell(prefix+marker, false).place, marker+"/")
	for _, s := range spellingsOf(resource) {
		rest, ok := strings.CutPrefix(s.place, spelledPrefix)
		if seen := beforeAny(rest, "/"); ok && seen != fold(written) && (strings.HasPrefix(seen, "did:") || ExpandAddress(seen) != seen) {
			filled[prefix+seen+suffix] = nil
		}
	}
	return filled
}

var colons = strings.NewReplacer("%3A", ":", "%3a", ":")

// ownerNamed reads a path's segment as a DID or a 0x address. Its colons may be escaped only if its method
// has no escapes of its own, or two DIDs would share a folder.
func ownerNamed(segment string) (owner string, ok bool) {
	if owner = ExpandAddress(segment); strings.Contains(owner, "%") {
		if owner = colons.Replace(owner); strings.Contains(owner, "%") || !did.IsKey(owner) && !strings.HasPrefix(owner, "did:pkh:") {
			return "", false
		}
	}
	_, rest := did.Split(owner)
	return owner, rest == "" && did.IsValid(owner)
}
