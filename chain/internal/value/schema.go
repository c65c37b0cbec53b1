package value

import (
	"slices"
	"strconv"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Schema reads typed fields and keeps the first fault, so that a format checks once, at the end.
type Schema struct{ Err error }

// Fail records err unless a fault came before it.
func (s *Schema) Fail(err error) {
	if s.Err == nil {
		s.Err = err
	}
}

// Failf records a malformed token.
func (s *Schema) Failf(format string, args ...any) {
	if s.Err == nil {
		s.Err = fault.Malformed.Errorf(format, args...)
	}
}

// Need returns v if it is of the kind, and an absent value otherwise.
func (s *Schema) Need(v Value, kind Kind) Value {
	switch v.Kind {
	case kind:
		return v
	case Absent:
		s.Failf("%s is missing", name(v))
	default:
		s.Failf("%s is %s; expected %s", name(v), v.Kind, kind)
	}
	return Value{Key: v.Key}
}

// Allow is Need for a field that may be absent.
func (s *Schema) Allow(v Value, kind Kind) Value {
	if v.Kind == Absent {
		return v
	}
	return s.Need(v, kind)
}

// Only returns v if it is a map with no keys but these (rule 2).
func (s *Schema) Only(v Value, keys ...string) Value {
	v = s.Need(v, Map)
	for i := range v.Items {
		if key := v.Items[i].Key; !slices.Contains(keys, key) {
			s.Failf("%s has the key %s, which is outside the schema", name(v), fault.Quote(key))
		}
	}
	return v
}

// Text returns required text.
func (s *Schema) Text(v Value) string { return s.Need(v, String).Text }

// OptionalText returns nil for a field that is absent or null.
func (s *Schema) OptionalText(v Value) *string {
	if v.IsNil() {
		return nil
	}
	return new(s.Text(v))
}

// Each returns the items of a list, all of one kind. It is nil only if the list is absent.
func (s *Schema) Each(v Value, kind Kind) []Value {
	if s.Allow(v, List).Kind == Absent {
		return nil
	}
	for i := range v.Items {
		if v.Items[i].Kind != kind {
			s.Failf("item %d of %s is %s; expected %s", i, name(v), v.Items[i].Kind, kind)
			return nil
		}
	}
	if v.Items == nil {
		return []Value{}
	}
	return v.Items
}

// Texts returns a list of text. It is nil only if the list is absent or null.
func (s *Schema) Texts(v Value) []string {
	if v.IsNil() {
		return nil
	}
	texts := make([]string, 0, len(v.Items))
	for _, item := range s.Each(v, String) {
		texts = append(texts, item.Text)
	}
	return texts
}

// Int returns a required integer.
func (s *Schema) Int(v Value) int64 {
	n, err := strconv.ParseInt(s.Need(v, Number).Text, 10, 64)
	if err != nil {
		s.Failf("%s is %s; expected a 64-bit integer", name(v), fault.Quote(v.Text))
	}
	return n
}

func name(v Value) string {
	if v.Key == "" {
		return "the value"
	}
	return "field " + fault.Quote(v.Key)
}
