package value

import (
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/gowebpki/jcs"
	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// CBOR's major types, and the one tag of dag-cbor.
const (
	majorUint = iota
	majorNegative
	majorBytes
	majorText
	majorList
	majorMap
	majorTag
	majorSimple

	linkTag = 42
)

// DecodeCBOR reads dag-cbor whose map keys may be in any order.
//
// go-ipld-prime's decoder copies every string and takes a seventh of a signature check; this one slices
// a single copy of the block. FuzzCBOR holds it to that decoder.
func DecodeCBOR(data []byte, nesting int) (Value, error) {
	d := decoder{rest: string(data), nesting: nesting, unclaimed: len(data), levels: math.MaxInt}
	return d.all()
}

func (d *decoder) all() (Value, error) {
	var v Value
	d.value(&v, 0)
	if d.rest != "" {
		d.fail("more bytes follow the first value")
	}
	if d.err != nil {
		return Value{}, d.err
	}
	return v, nil
}

// decoder keeps the first fault, and from then on reads nothing.
type decoder struct {
	rest    string
	nesting int
	// unclaimed is the bytes that no container has yet counted an item against. Every item takes one,
	// so lengths that lie cannot allocate more than the block could hold.
	unclaimed int
	err       error

	levels int // of lists and maps whose items are read
}

func tooDeep(nesting int) error { return fault.Over("the nesting", nesting, "nesting") }

func (d *decoder) stop(err error) {
	if d.rest = ""; d.err == nil {
		d.err = err
	}
}

func (d *decoder) fail(why string) {
	if d.err == nil {
		d.stop(fault.Malformed.Errorf("the bytes are not dag-cbor: %s", why))
	}
}

func (d *decoder) take(size uint64) string {
	if size > uint64(len(d.rest)) {
		d.fail("they end too early")
		return ""
	}
	taken := d.rest[:size]
	d.rest = d.rest[size:]
	return taken
}

// head reads an item's major type, and its length or value. width is the bytes that the latter took.
func (d *decoder) head() (major byte, argument uint64, width int) {
	first := d.take(1)
	if first == "" {
		return majorUint, 0, 0
	}
	major, argument = first[0]>>5, uint64(first[0]&31)
	if argument < 24 {
		return major, argument, 0
	}
	if argument > 27 {
		d.fail("an item has no definite length")
		return majorUint, 0, 0
	}
	width, argument = 1<<(argument-24), 0
	for _, b := range []byte(d.take(uint64(width))) {
		argument = argument<<8 | uint64(b)
	}
	if major != majorSimple && (argument < 24 || width > 1 && argument>>(4*width) == 0) {
		d.fail("an integer is longer than it need be")
	}
	return major, argument, width
}

func (d *decoder) text(size uint64) string {
	text := d.take(size)
	if !utf8.ValidString(text) {
		d.fail("text is not valid UTF-8")
	}
	return text
}

func (d *decoder) value(v *Value, depth int) {
	switch major, argument, width := d.head(); major {
	case majorUint:
		v.Kind, v.Text = Number, strconv.FormatUint(argument, 10)
	case majorNegative:
		if v.Kind, v.Text = Number, strconv.FormatInt(-1-int64(argument), 10); argument > math.MaxInt64 {
			d.fail("an integer is below the 64-bit range")
		}
	case majorBytes:
		v.Kind, v.Text = Bytes, d.take(argument)
	case majorText:
		v.Kind, v.Text = String, d.text(argument)
	case majorList:
		v.Kind, v.Items = List, d.items(major, argument, depth)
		for i := 0; i < len(v.Items) && d.err == nil; i++ {
			d.value(&v.Items[i], depth+1)
		}
	case majorMap:
		v.Kind, v.Items = Map, d.items(major, argument, depth)
		d.entries(v.Items, depth+1)
	case majorTag:
		v.Kind, v.Text = Link, d.link(argument)
	default:
		d.simple(v, argument, width)
	}
}

func (d *decoder) items(major byte, count uint64, depth int) []Value {
	switch {
	case depth >= d.nesting:
		d.stop(tooDeep(d.nesting))
	case depth >= d.levels:
		d.skip(d.itemsIn(major, count))
	case count > uint64(d.unclaimed):
		d.fail("they end too early")
	case count > 0:
		d.unclaimed -= int(count)
		return make([]Value, count)
	}
	return nil
}

func (d *decoder) entries(entries []Value, depth int) {
	const fewEnoughToScan = 16
	var seen map[string]struct{}
	if len(entries) > fewEnoughToScan {
		seen = map[string]struct{}{}
	}
	for i := 0; i < len(entries) && d.err == nil; i++ {
		major, size, _ := d.head()
		if major != majorText {
			d.fail("a map's key is not text")
		}
		key := d.text(size)
		_, repeated := seen[key]
		if seen != nil {
			seen[key] = struct{}{}
		} else {
			repeated = Value{Kind: Map, Items: entries[:i]}.Has(key)
		}
		if repeated {
			d.fail("a map has the key " + fault.Quote(key) + " twice")
		}
		entries[i].Key = key
		d.value(&entries[i], depth)
	}
}

func (d *decoder) link(tag uint64) string {
	if major, size, _ := d.head(); tag == linkTag && major == majorBytes {
		binary, prefixed := strings.CutPrefix(d.take(size), "\x00")
		if _, err := cid.Cast([]byte(binary)); prefixed && err == nil {
			return binary
		}
	}
	d.fail("a tag is not a link to a CID")
	return ""
}

func (d *decoder) simple(v *Value, argument uint64, width int) {
	const no, yes, null = 20, 21, 22
	switch {
	case width == 0 && (argument == no || argument == yes):
		v.Kind, v.Text = Bool, strconv.FormatBool(argument == yes)
	case width == 0 && argument == null:
		v.Kind = Null
	case width == 8:
		v.Kind, v.Text = Number, d.float(math.Float64frombits(argument))
	default:
		d.fail("an item is undefined, or a float of less than 64 bits")
	}
}

// float spells a number as JavaScript's dag-json does, since that spelling is what gets signed.
func (d *decoder) float(f float64) string {
	text, err := jcs.NumberToJSON(f)
	if err != nil {
		d.fail("a float is not finite")
	}
	if !strings.ContainsAny(text, ".e") {
		text += ".0"
	}
	return text
}
