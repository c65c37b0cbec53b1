package value

import (
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode/utf16"

	"github.com/go-json-experiment/json/jsontext"
)

// Style is one canonical spelling of JSON. All write links and bytes as dag-json does, escape only
// what JSON requires, and never round a number.
type Style struct {
	compareKeys func(a, b string) int
	number      func(text string) string
}

var (
	// DagJSON sorts keys by their bytes, as the codec's specification says.
	DagJSON = Style{strings.Compare, asWritten}
	// JavaScriptDagJSON sorts keys by UTF-16 units, as the JavaScript codec does.
	JavaScriptDagJSON = Style{compareUTF16, asWritten}
	// JCS is RFC 8785, except that an integer beyond 2^53 keeps its digits. Rounding it would let
	// one signature stand for several caveats.
	JCS = Style{compareUTF16, func(text string) string { return strings.TrimSuffix(text, ".0") }}
	// Comparable gives the same text exactly when two values are equal under rule 10.
	Comparable = Style{strings.Compare, exactNumber}
)

var scratch = sync.Pool{New: func() any { return new([]byte) }}

// Lend encodes v into a buffer that is valid only until use returns.
func (s Style) Lend(v Value, use func(encoded []byte)) {
	buffer := scratch.Get().(*[]byte)
	defer scratch.Put(buffer)
	*buffer = s.Append((*buffer)[:0], v)
	use(*buffer)
}

// Text encodes v.
func (s Style) Text(v Value) (text string) {
	s.Lend(v, func(encoded []byte) { text = string(encoded) })
	return text
}

// Append encodes v onto out.
func (s Style) Append(out []byte, v Value) []byte {
	switch v.Kind {
	case Bool:
		return append(out, v.Text...)
	case Number:
		return append(out, s.number(v.Text)...)
	case String:
		return appendQuoted(out, v.Text)
	case Bytes:
		out = append(out, `{"/":{"bytes":"`...)
		return append(base64.RawStdEncoding.AppendEncode(out, []byte(v.Text)), `"}}`...)
	case Link:
		return append(append(append(out, `{"/":"`...), v.CID().String()...), `"}`...)
	case List:
		out = append(out, '[')
		for i := range v.Items {
			out = s.Append(separate(out, i), v.Items[i])
		}
		return append(out, ']')
	case Map:
		out = append(out, '{')
		for i, entry := range s.Sorted(v) {
			out = s.Append(append(appendQuoted(separate(out, i), entry.Key), ':'), entry)
		}
		return append(out, '}')
	default:
		return append(out, "null"...)
	}
}

// Sorted returns a map's entries in this style's order. The caller must not change them.
func (s Style) Sorted(v Value) []Value {
	byKey := func(a, b Value) int { return s.compareKeys(a.Key, b.Key) }
	if slices.IsSortedFunc(v.Items, byKey) {
		return v.Items
	}
	entries := slices.Clone(v.Items)
	slices.SortFunc(entries, byKey)
	return entries
}

// SortedDeep returns v with every map in this style's order.
func (s Style) SortedDeep(v Value) Value {
	if v.Kind == Map {
		v.Items = s.Sorted(v)
	}
	v.Items = slices.Clone(v.Items)
	for i, item := range v.Items {
		v.Items[i] = s.SortedDeep(item)
	}
	return v
}

func separate(out []byte, index int) []byte {
	if index > 0 {
		return append(out, ',')
	}
	return out
}

func appendQuoted(out []byte, text string) []byte {
	out, _ = jsontext.AppendQuote(out, text) // fails only on invalid UTF-8, which the decoders refuse
	return out
}

func compareUTF16(a, b string) int {
	same := 0
	for same < len(a) && same < len(b) && a[same] == b[same] {
		same++
	}
	if same == len(a) || same == len(b) || a[same] < 0xee || b[same] < 0xee {
		return strings.Compare(a, b) // the orders differ only between U+E000 and beyond
	}
	return slices.Compare(utf16.Encode([]rune(a)), utf16.Encode([]rune(b)))
}

func asWritten(text string) string { return text }

// exactNumber spells a JSON number as significant digits and an exponent, so 1.50 and 15e-1 agree.
func exactNumber(text string) string {
	mantissa, exponentText, hasExponent := strings.Cut(strings.ToLower(text), "e")
	var exponent int64
	if hasExponent {
		var err error
		if exponent, err = strconv.ParseInt(exponentText, 10, 48); err != nil {
			return text // so large that only the same spelling counts as equal
		}
	}
	unsigned := strings.TrimPrefix(mantissa, "-")
	whole, fraction, _ := strings.Cut(unsigned, ".")
	padded := strings.TrimLeft(whole+fraction, "0")
	digits := strings.TrimRight(padded, "0")
	if digits == "" {
		return "0"
	}
	exponent += int64(len(padded) - len(digits) - len(fraction))
	return mantissa[:len(mantissa)-len(unsigned)] + digits + "e" + strconv.FormatInt(exponent, 10)
}
