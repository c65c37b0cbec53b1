package policy

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// mostSegments is far past the deepest value that a block can hold, and bounds a selector's memory.
const mostSegments = 1024

type selector []segment

type segment struct {
	kind       segmentKind
	key        string
	from, to   int // an index is in from
	isOptional bool
}

type segmentKind uint8

const (
	identity segmentKind = iota
	byKey
	byIndex
	bySlice
	allValues
)

func parseSelector(text string) (s selector, _ error) {
	malformed := func() error { return fault.Malformed.Errorf("%s is not a selector", fault.Quote(text)) }
	if !strings.HasPrefix(text, ".") {
		return nil, malformed()
	}
	for rest := text; rest != ""; {
		next, after, ok := cutSegment(rest)
		if !ok {
			return nil, malformed()
		}
		if rest = strings.TrimLeft(after, "?"); len(s) == mostSegments {
			return nil, fault.TooLarge.Errorf("a selector has over %d segments", mostSegments)
		}
		next.isOptional = rest != after
		s = append(s, next)
	}
	if slices.ContainsFunc(s[:len(s)-1], func(each segment) bool { return each.kind == allValues }) {
		return nil, fault.Unsupported.Errorf("the selector %s goes on after [], and libraries disagree on what that selects", fault.Quote(text))
	}
	return s, nil
}

func cutSegment(text string) (s segment, rest string, ok bool) {
	if rest, isDotted := strings.CutPrefix(text, "."); isDotted {
		name := nameAtStartOf(rest)
		if name == "" {
			return segment{kind: identity}, rest, !strings.HasPrefix(rest, ".")
		}
		return segment{kind: byKey, key: name}, rest[len(name):], true
	}
	if strings.HasPrefix(text, `["`) {
		return cutQuotedKey(text)
	}
	inside, rest, isClosed := strings.Cut(text, "]")
	inside, isOpened := strings.CutPrefix(inside, "[")
	from, to, isSlice := strings.Cut(inside, ":")
	switch ok = isOpened && isClosed && isIntegerOrEmpty(from) && isIntegerOrEmpty(to); {
	case isSlice:
		return segment{kind: bySlice, from: integerOr(from, 0), to: integerOr(to, math.MaxInt)}, rest, ok && inside != ":"
	case from != "":
		return segment{kind: byIndex, from: integerOr(from, 0)}, rest, ok
	}
	return segment{kind: allValues}, rest, ok
}

func cutQuotedKey(text string) (s segment, rest string, ok bool) {
	for end := len(`["`); end < len(text); end++ {
		switch text[end] {
		case '\\':
			end++
		case '"':
			key, err := value.DecodeJSON([]byte(text[1:end+1]), 1)
			rest, isClosed := strings.CutPrefix(text[end+1:], "]")
			return segment{kind: byKey, key: key.Text}, rest, isClosed && err == nil
		}
	}
	return s, "", false
}

func isIntegerOrEmpty(text string) bool {
	return text != "-" && strings.Trim(strings.TrimPrefix(text, "-"), "0123456789") == ""
}

func nameAtStartOf(text string) string {
	for i, r := range text {
		if !unicode.IsLetter(r) && r != '_' && (i == 0 || !strings.ContainsRune("0123456789$-", r)) {
			return text[:i]
		}
	}
	return text
}

func integerOr(text string, absent int) int {
	if text == "" {
		return absent
	}
	n, _ := strconv.Atoi(text) // out of range, it is the nearest that fits
	return n
}

func (s selector) apply(v value.Value, meter Meter) (_ value.Value, found bool) {
	for i := range s {
		if !meter(stepCost) {
			return v, false
		}
		if v, found = s[i].apply(v, meter); !found && !s[i].isOptional {
			return v, false
		} else if !found {
			v = value.Value{Kind: value.Null}
		}
	}
	return v, true
}

func (s *segment) apply(v value.Value, meter Meter) (_ value.Value, found bool) {
	switch s.kind {
	case identity:
		return v, true
	case byKey:
		if v.Kind != value.Map || !meter(len(v.Items)*(4+len(s.key))) {
			return v, false
		}
		v = v.Get(s.key)
		return v, v.Kind != value.Absent
	case allValues:
		if v.Kind != value.Map || !meter(sortingCost(v)) {
			return v, v.Kind == value.List
		}
		return value.Value{Kind: value.List, Items: slices.SortedFunc(slices.Values(v.Items), inDagCBOROrder)}, true
	}
	if v.Kind != value.List && v.Kind != value.Bytes {
		return v, false
	}
	length := len(v.Items) + len(v.Text)
	place := func(n int) int {
		if n < 0 {
			return n + length
		}
		return n
	}
	if at := place(s.from); s.kind == byIndex {
		if at < 0 || at >= length {
			return v, false
		} else if v.Kind == value.Bytes {
			return value.OfInt(int64(v.Text[at])), true
		}
		return v.Items[at], true
	}
	from := min(max(place(s.from), 0), length)
	to := min(max(place(s.to), from), length)
	if v.Kind == value.Bytes {
		return value.Value{Kind: value.Bytes, Text: v.Text[from:to]}, true
	}
	return value.Value{Kind: value.List, Items: v.Items[from:to]}, true
}

func inDagCBOROrder(a, b value.Value) int {
	return cmp.Or(cmp.Compare(len(a.Key), len(b.Key)), strings.Compare(a.Key, b.Key))
}
