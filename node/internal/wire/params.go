package wire

import (
	"cmp"
	"encoding/json"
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
	spell   func() []string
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
		values[name] = param.spell()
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

func single[T comparable](field *T, parse func(string) (T, error), spell func(T) string) Param {
	return Param{
		parse: func(text string) (err error) {
			*field, err = parse(text)
			return err
		},
		spell: func() []string {
			if *field == *new(T) {
				return nil
			}
			return []string{spell(*field)}
		},
	}
}

func optional[T any](field **T, parse func(string) (T, error), spell func(T) string) Param {
	return single(field, func(text string) (*T, error) {
		parsed, err := parse(text)
		return &parsed, err
	}, func(value *T) string { return spell(*value) })
}

func repeated[T any](field *[]T, parse func(string) (T, error), spell func(T) string) Param {
	return Param{
		repeats: true,
		parse: func(text string) error {
			item, err := parse(text)
			*field = append(*field, item)
			return err
		},
		spell: func() (texts []string) {
			for _, item := range *field {
				texts = append(texts, spell(item))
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

// acceptedOnly is another name for a parameter. It is never sent, since an older daemon would refuse it.
func acceptedOnly(param Param) Param {
	param.spell = func() []string { return nil }
	return param
}

func instant(field **time.Time) Param {
	return optional(field, func(text string) (time.Time, error) {
		if t, err := node.ParseTime(strings.Replace(text, " ", "+", 1)); err == nil { // an offset's plus sign is seldom escaped
			return t, nil
		}
		return node.ParseTime(text)
	}, func(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) })
}

// positive refuses zero, which would stand for no bound.
func positive(text string) (time.Duration, error) {
	d, err := node.ParseDuration(text)
	if err == nil && d <= 0 {
		err = errors.New("it must be above zero")
	}
	return d, err
}

// Reach binds the options that say where to look, and which signatures count.
func Reach(o *node.Options) Params {
	return Params{
		"offline": Flag(&o.Offline), "timeout": single(&o.Timeout, node.ParseDuration, time.Duration.String),
		"peer": texts(&o.Peers), "rpc": texts(&o.RPC), "lenient": override(&o.Lenient), "did-key": texts(&o.DIDKeys),
	}
}

// Judging binds Reach and the options that say how to judge.
func Judging(o *node.Options) Params {
	return Reach(o).With(Params{
		"at": instant(&o.At), "skew": optional(&o.Skew, node.ParseDuration, time.Duration.String),
		"root": texts(&o.Roots), "owner": acceptedOnly(texts(&o.Roots)),
		"strict": Flag(&o.Strict), "max-staleness": single(&o.MaxStaleness, positive, time.Duration.String),
	})
}

// Importing binds Judging and the checks that suit any number of tips.
func Importing(o *node.Options) Params {
	return Judging(o).With(Params{"root-domain": texts(&o.RootDomains), "max-age": single(&o.MaxAge, positive, time.Duration.String)})
}

// Verifying binds Importing and what the tip must say.
func Verifying(o *node.Options) Params {
	return Importing(o).With(Params{"audience": Text(&o.Audience), "domain": Text(&o.Domain), "nonce": Text(&o.Nonce)})
}

// LoggingIn binds what Verifying does, but for another time to judge at and a nonce of the caller's own.
func LoggingIn(o *node.Options) Params {
	params := Verifying(o)
	for _, name := range []string{"at", "skew", "nonce"} {
		delete(params, name)
	}
	return params
}

// Authorizing binds Verifying and a request, whose audience takes the place of the option's.
func Authorizing(r *node.Request, o *node.Options) Params {
	return Verifying(o).With(Params{
		"audience": Text(&r.Audience), "resource": Text(&r.Resource), "ability": Text(&r.Ability),
		"context": {
			parse: func(text string) error {
				r.Context = json.RawMessage(text)
				return nil
			},
			spell: func() []string { return Text(new(string(r.Context))).spell() },
		},
	})
}

// Exporting binds Reach and a selection.
func Exporting(s *node.Selection, o *node.Options) Params {
	return Reach(o).With(Params{"cid": cids(&s.Tips), "all": Flag(&s.All), "partial": Flag(&s.Partial), "format": Text(&s.Format)})
}

// Converting binds Reach and the form to write.
func Converting(form *node.Form, format *node.Format, o *node.Options) Params {
	return Reach(o).With(Params{"to": Text(form), "format": Text(format)})
}

// Listing binds a query.
func Listing(q *node.Query) Params {
	return Params{
		"issuer": Text(&q.Issuer), "audience": Text(&q.Audience), "resource": Text(&q.Resource),
		"parent": single(&q.Parent, node.ParseCID, cid.Cid.String), "expires-before": instant(&q.ExpiresBefore),
		"limit": single(&q.Limit, parseCount, strconv.Itoa), "cursor": Text(&q.Cursor),
	}
}

// Collecting binds a collection's options.
func Collecting(o *node.CollectOptions) Params {
	return Params{"dry-run": Flag(&o.DryRun), "expired-for": optional(&o.ExpiredFor, node.ParseDuration, time.Duration.String)}
}

// Checking binds whether a check accepts what is lost.
func Checking(acceptLoss *bool) Params { return Params{"accept-loss": Flag(acceptLoss)} }

// Removing binds the tips to remove.
func Removing(tips *[]cid.Cid) Params { return Params{"cid": cids(tips)} }
