package siwx

import (
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Site is the form in which domains are compared: the scheme and host in lower case, and https left out.
func Site(domain string) string {
	scheme, rest, hasScheme := strings.Cut(domain, "://")
	if !hasScheme || !isScheme(scheme) {
		scheme, rest = "https", domain
	}
	end := strings.IndexAny(rest+"/", "/?#")
	start := strings.LastIndexByte(rest[:end], '@') + 1
	rest = rest[:start] + value.LowerASCII(rest[start:end]) + rest[end:]
	if scheme = value.LowerASCII(scheme); scheme == "https" && !strings.Contains(rest, "://") {
		return rest
	}
	return scheme + "://" + rest
}

// IsURI reports whether text has a scheme, and no space or control character.
func IsURI(text string) bool {
	scheme, _, hasScheme := strings.Cut(text, ":")
	return hasScheme && isScheme(scheme) && !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r == 0x7f })
}

func isScheme(text string) bool {
	for i, c := range []byte(text) {
		isLetter := 'a' <= c|0x20 && c|0x20 <= 'z'
		if !isLetter && (i == 0 || !strings.ContainsRune("0123456789+-.", rune(c))) {
			return false
		}
	}
	return text != ""
}
