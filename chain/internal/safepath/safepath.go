// Package safepath says whether the rest of a name stays below the prefix that was granted (rule 8).
//
// A service may map a resource, an ability or a command to a path, so all three are held to this one test.
// The test refuses whatever some server could resolve to another place, and so needs to know no server.
package safepath

import (
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// IsSafe reports whether the rest of a path stays below its folder however a server decodes and normalises it.
func IsSafe(rest string) bool {
	decoded, err := url.PathUnescape(rest)
	if err != nil || !utf8.ValidString(decoded) || !staysBelow(decoded) {
		return false
	}
	folded := norm.NFKC.String(decoded) // which makes dots and slashes of their fullwidth forms
	return folded == decoded || staysBelow(folded)
}

func staysBelow(decoded string) bool {
	if strings.HasSuffix(decoded, " ") {
		return false
	}
	segment := 0
	for i, r := range decoded {
		switch {
		case r == '\\' || unicode.IsControl(r):
			return false
		case r == '%' && i+2 < len(decoded) && IsHex(decoded[i+1]) && IsHex(decoded[i+2]):
			return false
		case r == '/' || r == '?' || r == '#' || r == ';':
			if IsDots(decoded[segment:i]) {
				return false
			}
			segment = i + 1
		}
	}
	return !IsDots(decoded[segment:])
}

// IsDots reports whether a segment is "." or "..". It passes over final spaces, as Windows does.
func IsDots(segment string) bool {
	segment = strings.TrimRight(segment, " ")
	return segment == "." || segment == ".."
}

// IsHex reports whether c can be a digit of a percent escape.
func IsHex(c byte) bool { return strings.IndexByte("0123456789abcdefABCDEF", c) >= 0 }
