package config

import (
	"fmt"
	"strings"
)

const ownerWildcard = "{owner}"

func validateOwners(pattern string, owners []string) error {
	prefix, suffix, hasWildcard := strings.Cut(pattern, ownerWildcard)
	if hasWildcard && (prefix == "" || strings.HasSuffix(prefix, "://") || strings.ContainsAny(prefix, "?#") || suffix != "" && suffix[0] != '/' || strings.Contains(suffix, ownerWildcard)) {
		return fmt.Errorf("in %q, {owner} must stand once in the path, before a slash or at the end", pattern)
	}
	for _, id := range owners {
		switch {
		case id == ownerWildcard && !hasWildcard:
			return fmt.Errorf("{owner} is an owner of %q, but is not in that pattern", pattern)
		case id != ownerWildcard && !strings.HasPrefix(id, "did:") && !isAddress(id):
			return fmt.Errorf("the owner %q of %q is not a DID or a 0x address", id, pattern)
		}
	}
	return nil
}

func isAddress(text string) bool {
	digits, isPrefixed := strings.CutPrefix(text, "0x")
	return isPrefixed && len(digits) == 40 && strings.Trim(digits, "0123456789abcdefABCDEF") == ""
}
