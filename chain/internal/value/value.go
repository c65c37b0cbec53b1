// Package value is the one tree that CBOR and JSON decode to, so that a field means the same in both.
// Unlike an IPLD node it keeps a number's digits, and the order of a map's keys.
package value

import (
	"slices"
	"strconv"
	"strings"

	"github.com/ipfs/go-cid"
)

// Kind is a value's type. The zero Kind is a field that is not there.
type Kind uint8

// The kinds of the IPLD data model, with integers and floats as one.
const (
	Absent Kind = iota
	Null
	Bool
	Number
	String
	Bytes
	Link
	List
	Map
)

func (k Kind) String() string {
	return [...]string{"absent", "null", "a boolean", "a number", "text", "bytes", "a link", "a list", "a map"}[k]
}

// Value is a node of the tree.
type Value struct {
	Kind  Kind
	Key   string  // its name, when it is an entry of a map
	Text  string  // text, bytes, a binary CID, or the JSON spelling of a number or boolean
	Items []Value // a list's items, or a map's entries as received
}

// OfString makes text.
func OfString(text string) Value { return Value{Kind: String, Text: text} }

// OfBytes makes bytes.
func OfBytes(data []byte) Value { return Value{Kind: Bytes, Text: string(data)} }

// OfInt makes an integer.
func OfInt(n int64) Value { return Value{Kind: Number, Text: strconv.FormatInt(n, 10)} }

// OfLink makes a link.
func OfLink(c cid.Cid) Value { return Value{Kind: Link, Text: c.KeyString()} }

// OfOptional makes text, or an absent value from nil.
func OfOptional(text *string) Value {
	if text == nil {
		return Value{}
	}
	return OfString(*text)
}

// ListOf makes a list by converting each item, or an absent value from nil.
func ListOf[T any](items []T, convert func(T) Value) Value {
	if items == nil {
		return Value{}
	}
	list := Value{Kind: List, Items: make([]Value, len(items))}
	for i, item := range items {
		list.Items[i] = convert(item)
	}
	return list
}

// OfMap makes a map of the entries that are not absent, in their own slice. Name each with [Value.As].
func OfMap(entries ...Value) Value {
	return Value{Kind: Map, Items: slices.DeleteFunc(entries, func(entry Value) bool { return entry.Kind == Absent })}
}

// As names v as an entry of a map.
func (v Value) As(key string) Value {
	v.Key = key
	return v
}

// Get returns a map's entry. It is absent if v is no map or lacks the key.
func (v Value) Get(key string) Value {
	if v.Kind == Map {
		for i := range v.Items {
			if v.Items[i].Key == key {
				return v.Items[i]
			}
		}
	}
	return Value{Key: key}
}

// Has reports whether v is a map with the key.
func (v Value) Has(key string) bool { return v.Get(key).Kind != Absent }

// Without returns the map less some keys.
func (v Value) Without(keys ...string) Value {
	rest := Value{Kind: v.Kind, Key: v.Key}
	for _, entry := range v.Items {
		if !slices.Contains(keys, entry.Key) {
			rest.Items = append(rest.Items, entry)
		}
	}
	return rest
}

// IsNil reports whether v is absent or null.
func (v Value) IsNil() bool { return v.Kind <= Null }

// IsInt reports whether v is a number written without a fraction or exponent.
func (v Value) IsInt() bool { return v.Kind == Number && !strings.ContainsAny(v.Text, ".eE") }

// CID returns a link's target, and cid.Undef for any other kind.
func (v Value) CID() cid.Cid {
	if v.Kind != Link {
		return cid.Undef
	}
	c, _ := cid.Cast([]byte(v.Text)) // checked when the link was made
	return c
}

// LowerASCII leaves other letters alone, since Unicode folds the Kelvin sign into "k".
func LowerASCII(text string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, text)
}
