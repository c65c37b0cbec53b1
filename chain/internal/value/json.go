package value

import (
	"bytes"
	"errors"
	"fmt"
	"io"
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
	tree := newAssembler()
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
		if err := tree.addJSON(next); err != nil {
			return Value{}, err
		}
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
	return tree.root(), nil
}

func (a *assembler) addJSON(next jsontext.Token) error {
	switch next.Kind() {
	case '{':
		return a.begin(Map)
	case '[':
		return a.begin(List)
	case '}', ']':
		return a.Finish()
	case '"':
		return a.add(String, next.String())
	case '0':
		return a.add(Number, next.String())
	case 'n':
		return a.add(Null, "")
	default:
		return a.add(Bool, next.String())
	}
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
