package chain

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cacaonode/cacaonode/chain/internal/safepath"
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
func IsSafePath(rest string) bool { return safepath.IsSafe(rest) }

// coversAbility applies rule 9.
func coversAbility(parent, child string) bool {
	if parent == "*" || parent == "*/*" {
		return true
	}
	if value.LowerASCII(parent) == value.LowerASCII(child) {
		return true
	}
	rest, inNamespace := restOfAbility(parent, child)
	return inNamespace && IsSafePath(rest) && utf8.ValidString(child) // lowering it has hidden any stray bytes
}

// restOfAbility returns what follows the namespace of a parent that ends in "/*".
func restOfAbility(parent, child string) (rest string, inNamespace bool) {
	if !strings.HasSuffix(parent, "/*") {
		return "", false
	}
	return restBelow(value.LowerASCII(parent), value.LowerASCII(child))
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
