package wire

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/node"
)

// Params binds query parameters, named as the flags are, to the fields that hold them.
type Params map[string]Param

// Param converts one field to and from text.
type Param struct {
	parse   func(text string) error
	format  func() []string
	repeats bool
	isFlag  bool // it may be given without a value
}

// With returns the parameters of p and more.
func (p Params) With(more Params) Params {
	maps.Copy(p, more)
	return p
}

// Encode writes the fields that are set.
func (p Params) Encode() string {
	values := url.Values{}
	for name, param := range p {
		values[name] = param.format()
	}
	return values.Encode()
}

// Decode refuses a parameter that is unknown, repeated or empty: ignoring it would skip a check that
// the caller believes was made.
func (p Params) Decode(query string) error {
	values, err := url.ParseQuery(query)
	if err != nil {
		return errors.New("the query string does not decode; escape % and ; in values")
	}
	for name, texts := range values {
		flagName := strings.ReplaceAll(name, "_", "-") // as settings and JSON fields are spelled
		param, known := p[flagName]
		switch {
		case !known:
			return fmt.Errorf("unknown parameter %q; this route takes %q", name, slices.Sorted(maps.Keys(p)))
		case !param.repeats && (len(texts) > 1 || name != flagName && values.Has(flagName)):
			return fmt.Errorf("the parameter %q is given more than once", name)
		}
		for _, text := range texts {
			if text == "" && !param.isFlag {
				return fmt.Errorf("the parameter %q is empty", name)
			}
			if err := param.parse(text); err != nil {
				return fmt.Errorf("the parameter %q: %w", name, err)
			}
		}
	}
	return nil
}

func single[T comparable](field *T, parse func(string) (T, error), format func(T) string) Param {
	return Param{
		parse: func(text string) (err error) {
			*field, err = parse(text)
			return err
		},
		format: func() []string {
			if *field == *new(T) {
				return nil
			}
			return []string{format(*field)}
		},
	}
}

func optional[T any](field **T, parse func(string) (T, error), format func(T) string) Param {
	return single(field, func(text string) (*T, error) {
		parsed, err := parse(text)
		return &parsed, err
	}, func(value *T) string { return format(*value) })
}

func repeated[T any](field *[]T, parse func(string) (T, error), format func(T) string) Param {
	return Param{
		repeats: true,
		parse: func(text string) error {
			item, err := parse(text)
			*field = append(*field, item)
			return err
		},
		format: func() (texts []string) {
			for _, item := range *field {
				texts = append(texts, format(item))
			}
			return texts
		},
	}
}

func fromText[T ~string](text string) (T, error) { return T(text), nil }
func toText[T ~string](value T) string           { return string(value) }

// Text binds a string.
func Text[T ~string](field *T) Param { return single(field, fromText[T], toText[T]) }

// Flag binds a boolean, which is true when given without a value.
func Flag(field *bool) Param {
	param := single(field, parseFlag, strconv.FormatBool)
	param.isFlag = true
	return param
}

// override binds a boolean that overrides a setting either way.
func override(field **bool) Param {
	param := optional(field, parseFlag, strconv.FormatBool)
	param.isFlag = true
	return param
}

func parseFlag(text string) (bool, error) {
	isSet, err := strconv.ParseBool(cmp.Or(text, "true"))
	if err != nil {
		return false, errors.New("expected true or false")
	}
	return isSet, nil
}

func parseCount(text string) (int, error) {
	count, err := strconv.Atoi(text)
	if err != nil {
		return 0, errors.New("expected a whole number")
	}
	return count, nil
}

func cids(field *[]cid.Cid) Param { return repeated(field, node.ParseCID, cid.Cid.String) }

func texts(field *[]string) Param { return repeated(field, fromText[string], toText[string]) }

// unsentAlias is another name for a parameter. It is never sent, since an older daemon would refuse it.
func unsentAlias(param Param) Param {
	param.format = func() []string { return nil }
	return param
}

func optionalTime(field **time.Time) Param {
	return optional(field, func(text string) (time.Time, error) {
		if t, err := node.ParseTime(strings.Replace(text, " ", "+", 1)); err == nil { // an offset's plus sign is seldom escaped
			return t, nil
		}
		return node.ParseTime(text)
	}, func(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) })
}

// parsePositiveDuration refuses zero, which would stand for no bound.
func parsePositiveDuration(text string) (time.Duration, error) {
	d, err := node.ParseDuration(text)
	if err == nil && d <= 0 {
		err = errors.New("it must be above zero")
	}
	return d, err
}
