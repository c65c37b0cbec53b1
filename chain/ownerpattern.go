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
	named := make([]spelling, 0, len(filled))
	for pattern := range filled {
		s, _ := spellPattern(pattern)
		named = append(named, s)
	}
	for _, template := range templates {
		for pattern, owners := range o.fill(template, resource) {
			if _, isTaken := filled[pattern]; isTaken && !o.hasPattern(pattern) {
				filled[pattern] = nil // two templates claim it
			} else if !isTaken && !isSpelledAmong(pattern, named) { // a pattern that names the DID outranks the wildcard
				filled[pattern] = owners
			}
		}
	}
	return filled
}

func (o Owners) hasPattern(pattern string) bool {
	_, found := o[pattern]
	return found
}

func isSpelledAmong(pattern string, spellings []spelling) bool {
	if len(spellings) == 0 {
		return false
	}
	s, _ := spellPattern(pattern)
	return slices.Contains(spellings, s)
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
