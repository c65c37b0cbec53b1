package value

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/gowebpki/jcs"
	"github.com/ipld/go-ipld-prime/datamodel"
	"github.com/ipld/go-ipld-prime/node/basicnode"
)

// assembler builds a tree from a decoder's events, with one allocation for each list or map.
// It is an IPLD NodeAssembler, which spares building IPLD nodes only to copy them.
type assembler struct {
	stack []Value // open containers, each followed by its items so far
	open  []int   // where in stack the open containers are
	key   string  // the name of the next value
}

var (
	assemblers    = sync.Pool{New: func() any { return new(assembler) }}
	errInvalidUTF = errors.New("text is not valid UTF-8")
)

func newAssembler() *assembler { return assemblers.Get().(*assembler) }

func (a *assembler) release() {
	const keep = 256 // a huge token's stack is left to the collector
	if cap(a.stack) <= keep {
		clear(a.stack[:cap(a.stack)])
		*a = assembler{stack: a.stack[:0], open: a.open[:0]}
		assemblers.Put(a)
	}
}

func (a *assembler) root() Value { return a.stack[0] }

func (a *assembler) add(kind Kind, text string) error {
	a.stack = append(a.stack, Value{Kind: kind, Key: a.key, Text: text})
	a.key = ""
	return nil
}

func (a *assembler) begin(kind Kind) error {
	a.open = append(a.open, len(a.stack))
	return a.add(kind, "")
}

func (a *assembler) Finish() error {
	at := a.open[len(a.open)-1]
	if items := a.stack[at+1:]; len(items) > 0 {
		a.stack[at].Items = slices.Clone(items)
	}
	a.stack, a.open = a.stack[:at+1], a.open[:len(a.open)-1]
	return nil
}

func (a *assembler) BeginMap(int64) (datamodel.MapAssembler, error) {
	return mapAssembler{a}, a.begin(Map)
}

func (a *assembler) BeginList(int64) (datamodel.ListAssembler, error) {
	return listAssembler{a}, a.begin(List)
}

func (a *assembler) AssignNull() error          { return a.add(Null, "") }
func (a *assembler) AssignBool(b bool) error    { return a.add(Bool, strconv.FormatBool(b)) }
func (a *assembler) AssignInt(n int64) error    { return a.add(Number, strconv.FormatInt(n, 10)) }
func (a *assembler) AssignBytes(b []byte) error { return a.add(Bytes, string(b)) }

func (a *assembler) AssignLink(link datamodel.Link) error { return a.add(Link, link.Binary()) }

// AssignFloat spells a float as JavaScript's dag-json does, since that spelling is what gets signed.
func (a *assembler) AssignFloat(f float64) error {
	text, err := jcs.NumberToJSON(f)
	if err != nil {
		return err
	}
	if !strings.ContainsAny(text, ".e") {
		text += ".0"
	}
	return a.add(Number, text)
}

func (a *assembler) AssignString(text string) error {
	if !utf8.ValidString(text) {
		return errInvalidUTF
	}
	return a.add(String, text)
}

// AssignNode is how the decoder hands over an integer above the int64 range.
func (a *assembler) AssignNode(node datamodel.Node) error {
	large, ok := node.(datamodel.UintNode)
	if !ok {
		return errors.ErrUnsupported
	}
	n, err := large.AsUint()
	if err != nil {
		return err
	}
	return a.add(Number, strconv.FormatUint(n, 10))
}

func (a *assembler) AssembleValue() datamodel.NodeAssembler { return a }
func (*assembler) Prototype() datamodel.NodePrototype       { return basicnode.Prototype.Any }

type listAssembler struct{ *assembler }

func (listAssembler) ValuePrototype(int64) datamodel.NodePrototype { return basicnode.Prototype.Any }

type mapAssembler struct{ *assembler }

func (m mapAssembler) AssembleEntry(key string) (datamodel.NodeAssembler, error) {
	if !utf8.ValidString(key) {
		return nil, errInvalidUTF
	}
	m.key = key
	return m.assembler, nil
}

func (mapAssembler) AssembleKey() datamodel.NodeAssembler {
	panic("the dag-cbor decoder names keys through AssembleEntry")
}

func (mapAssembler) KeyPrototype() datamodel.NodePrototype         { return basicnode.Prototype.String }
func (mapAssembler) ValuePrototype(string) datamodel.NodePrototype { return basicnode.Prototype.Any }
