package value

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// ErrNotJSON marks a syntax error, as against JSON that is refused for what it holds.
var ErrNotJSON = errors.New("not valid JSON")

// mostValues stops a text input, which may be far larger than a block, from becoming a tree of gigabytes.
const mostValues = 1 << 20

var decoders = sync.Pool{New: func() any { return new(jsontext.Decoder) }}

// DecodeJSON reads one JSON value. It refuses duplicate keys and invalid UTF-8 (rule 2).
func DecodeJSON(data []byte, nesting int) (Value, error) {
	decoder := decoders.Get().(*jsontext.Decoder)
	defer decoders.Put(decoder)
	decoder.Reset(bytes.NewBuffer(data))
	tree := builders.Get().(*builder)
	defer tree.release()
	values := 0
	for named := false; len(tree.stack) == 0 || len(tree.open) > 0; {
		next, err := decoder.ReadToken()
		if err != nil {
			return Value{}, syntaxError(data, err)
		}
		inMap := len(tree.open) > 0 && tree.stack[tree.open[len(tree.open)-1]].Kind == Map
		if inMap && !named && next.Kind() == '"' {
			tree.key, named = next.String(), true
			continue
		}
		named = false
		tree.add(next)
		if values++; values > mostValues {
			return Value{}, fault.TooLarge.Errorf("the JSON has more than %d values, which no block can hold (limits.block)", mostValues)
		}
		if len(tree.open) > nesting {
			return Value{}, tooDeep(nesting)
		}
	}
	if _, err := decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return Value{}, fmt.Errorf("%w: more text follows the first value", ErrNotJSON)
	}
	return tree.stack[0], nil
}

// builder makes a tree from a stream of tokens, with one allocation for each list or map.
type builder struct {
	stack []Value // open containers, each followed by its items so far
	open  []int   // where in stack the open containers are
	key   string  // the name of the next value
}

var builders = sync.Pool{New: func() any { return new(builder) }}

func (b *builder) release() {
	const keep = 256 // a huge token's stack is left to the collector
	if cap(b.stack) <= keep {
		clear(b.stack[:cap(b.stack)])
		*b = builder{stack: b.stack[:0], open: b.open[:0]}
		builders.Put(b)
	}
}

func (b *builder) add(next jsontext.Token) {
	v := Value{Key: b.key}
	b.key = ""
	switch next.Kind() {
	case '}', ']':
		at := b.open[len(b.open)-1]
		if items := b.stack[at+1:]; len(items) > 0 {
			b.stack[at].Items = slices.Clone(items)
		}
		b.stack, b.open = b.stack[:at+1], b.open[:len(b.open)-1]
		return
	case '{':
		v.Kind, b.open = Map, append(b.open, len(b.stack))
	case '[':
		v.Kind, b.open = List, append(b.open, len(b.stack))
	case '"':
		v.Kind, v.Text = String, next.String()
	case '0':
		v.Kind, v.Text = Number, next.String()
	case 'n':
		v.Kind = Null
	default:
		v.Kind, v.Text = Bool, next.String()
	}
	b.stack = append(b.stack, v)
}

func syntaxError(data []byte, err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case !ok || errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%w: it ends too early", ErrNotJSON)
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fault.Malformed.Errorf("the JSON has the key %s twice", fault.Quote(syntax.JSONPointer.LastToken()))
	}
	line := 1 + bytes.Count(data[:min(int(syntax.ByteOffset), len(data))], []byte("\n"))
	return fmt.Errorf("%w: line %d: %w", ErrNotJSON, line, syntax.Err)
}
