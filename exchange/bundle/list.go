package bundle

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/cacaonode/cacaonode/chain"
)

type members = map[string]jsontext.Value

func malformed(format string, args ...any) error {
	return &chain.Problem{Code: chain.Malformed, Message: fmt.Sprintf(format, args...)}
}

// newSplitter only finds where values end. An item's faults are left for its own verdict.
func newSplitter(text []byte) *jsontext.Decoder {
	return jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true))
}

func (r reader) readObject(text []byte) (*Presentation, error) {
	if bytes.Contains(text, []byte(`"auths"`)) || bytes.Contains(text, []byte(`\u00`)) {
		if auths, rest, err := cutAuths(text); err != nil {
			return nil, err
		} else if auths != nil {
			return r.readAuths(auths, rest)
		}
	}
	return r.readToken(text)
}

func (r reader) readToken(text []byte) (*Presentation, error) {
	block, err := chain.ParseJSON(text, r.options)
	if err != nil && !isProblem(err) {
		return nil, unreadable("the input is no presentation: %v", err)
	}
	return presentationOf(block), err
}

func isProblem(err error) bool {
	_, ok := errors.AsType[*chain.Problem](err)
	return ok
}

// objectOf keeps each value's own spelling.
func objectOf(fields members) []byte {
	var parts [][]byte
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		parts = append(parts, slices.Concat(quote(name), []byte(":"), fields[name]))
	}
	return slices.Concat([]byte("{"), bytes.Join(parts, []byte(",")), []byte("}"))
}

func quote(text string) []byte {
	quoted, _ := json.Marshal(text) // a string always can be
	return quoted
}

// readList reads a JSON list. Each item is held to the claims that stood beside the list.
func (r reader) readList(text []byte, claims members) (*Presentation, error) {
	c, err := r.newCollection()
	if err != nil {
		return nil, err
	}
	decoder := newSplitter(text)
	_, err = decoder.ReadToken()
	for number := 1; err == nil && decoder.PeekKind() != ']'; number++ {
		var value jsontext.Value
		if value, err = decoder.ReadValue(); err == nil {
			p, failure := c.readValue(value, claims)
			if err := c.add(fmt.Sprint("item ", number), p, failure); err != nil {
				return nil, err
			}
		}
	}
	if err == nil {
		_, err = decoder.ReadToken()
	}
	offset := decoder.InputOffset()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset = min(syntax.ByteOffset, int64(len(text)))
	}
	if err != nil || offset != int64(len(text)) { // the decoder's own message would quote the input
		return nil, unreadable("the input is no presentation: the list is not valid JSON, or is cut off: line %d", 1+bytes.Count(text[:offset], []byte("\n")))
	}
	return c.presentation("list")
}

func (r reader) readValue(value jsontext.Value, claims members) (*Presentation, error) {
	r.isOneItem = true
	switch kind := value.Kind(); {
	case len(claims) > 0 && kind == '{':
		wrapper := maps.Clone(claims)
		wrapper["cacao"] = value
		return r.readToken(objectOf(wrapper))
	case len(claims) > 0:
		return nil, malformed(`it is no JSON object, so the fields beside "auths" cannot be checked against it`)
	case kind == '{':
		return r.readObject(value)
	case kind == '[':
		return r.readList(value, nil)
	case kind == '"':
		text, err := jsontext.AppendUnquote(nil, value)
		if err == nil {
			return r.readText(text)
		}
	}
	return nil, unreadable("expected a token, as a JSON object or a string")
}

// isSequence is true of JSON values that follow one another, as jq prints them.
func isSequence(text string) bool {
	decoder := jsontext.NewDecoder(strings.NewReader(text), jsontext.AllowDuplicateNames(true))
	for count := 0; ; count++ {
		if err := decoder.SkipValue(); err != nil {
			return count > 1 && err == io.EOF //nolint:errorlint // It is bare only at a clean end.
		}
	}
}

func (r reader) readSequence(text string) (*Presentation, error) {
	c, err := r.newCollection()
	decoder, line, counted := newSplitter([]byte(text)), 1, 0
	for err == nil && decoder.PeekKind() != 0 {
		var value jsontext.Value
		if value, err = decoder.ReadValue(); err != nil {
			return nil, errNoPresentation
		}
		start := int(decoder.InputOffset()) - len(value)
		line, counted = line+strings.Count(text[counted:start], "\n"), start
		p, failure := c.readValue(value, nil)
		err = c.add(fmt.Sprint("line ", line), p, failure)
	}
	if err != nil {
		return nil, err
	}
	return c.presentation("input")
}
