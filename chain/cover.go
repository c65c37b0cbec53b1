package chain

import (
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// coversResource applies rule 8, apart from "ucan:*", which depends on who says it.
func coversResource(parent, child string) bool {
	if parent == child {
		return true
	}
	rest, below := restBelow(parent, child)
	return below && IsSafePath(rest)
}

// folderOf returns the prefix that a resource ending in "/" or "/*" stands for.
func folderOf(resource string) (folder string, ok bool) {
	if strings.HasSuffix(resource, "/*") {
		return resource[:len(resource)-1], true
	}
	return resource, strings.HasSuffix(resource, "/")
}

func restBelow(parent, child string) (rest string, below bool) {
	if folder, ok := folderOf(parent); ok {
		return strings.CutPrefix(child, folder)
	}
	return "", false
}

// IsSafePath reports whether the rest of a path stays below its folder however a server decodes and
// normalises it (rule 8).
func IsSafePath(rest string) bool {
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
		case r == '%' && i+2 < len(decoded) && isHex(decoded[i+1]) && isHex(decoded[i+2]):
			return false
		case r == '/' || r == '?' || r == '#' || r == ';':
			if isDots(decoded[segment:i]) {
				return false
			}
			segment = i + 1
		}
	}
	return !isDots(decoded[segment:])
}

// isDots passes over final spaces, as Windows does.
func isDots(segment string) bool {
	segment = strings.TrimRight(segment, " ")
	return segment == "." || segment == ".."
}

func isHex(c byte) bool { return strings.IndexByte("0123456789abcdefABCDEF", c) >= 0 }

// coversAbility applies rule 9.
func coversAbility(parent, child string) bool {
	if parent == "*" || parent == "*/*" {
		return true
	}
	parent, child = value.LowerASCII(parent), value.LowerASCII(child)
	if strings.HasSuffix(parent, "/*") {
		return strings.HasPrefix(child, parent[:len(parent)-1])
	}
	return parent == child
}

// unmetField returns a field of the parent's alternative that the child's does not repeat, or nil if
// the parent's covers it (rule 10).
func unmetField(parent, child *token.Caveat) *token.Field {
	for i, field := range parent.Fields {
		at, found := slices.BinarySearchFunc(child.Fields, field.Name, func(f token.Field, name string) int {
			return strings.Compare(f.Name, name)
		})
		if !found || child.Fields[at].Value != field.Value {
			return &parent.Fields[i]
		}
	}
	return nil
}
