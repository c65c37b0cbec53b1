package httpsig

import (
	"encoding/base64"
	"net/url"
	"slices"
	"strings"

	"github.com/dunglas/httpsfv"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

const (
	mostComponents = 64
	// longestBase keeps a request that covers one header in many ways from growing out of proportion.
	longestBase = 1 << 20
)

// emptyQuery is how a signer spells a query that is absent or empty.
type emptyQuery struct {
	alone    string // the value of @query
	inTarget string // what follows the path in @request-target and @target-uri
}

// usualEmptyQuery is RFC 9421's spelling for a URL with no "?".
var usualEmptyQuery = emptyQuery{alone: "?"}

// base returns the text that is signed (RFC 9421, section 2.5).
func (r Request) base(input httpsfv.InnerList, noQuery emptyQuery) ([]byte, error) {
	if len(input.Items) > mostComponents {
		return nil, errorf(Malformed, "the signature covers over %d components", mostComponents)
	}
	size := 512 + len(r.Path) + len(r.Query)
	for _, value := range r.Header["Authorization"] {
		size += len(value)
	}
	text, seen := make([]byte, 0, size), make([]string, 0, len(input.Items))
	for _, item := range input.Items {
		name, isText := item.Value.(string)
		identifier, err := httpsfv.Marshal(item)
		if !isText || err != nil || name != strings.ToLower(name) {
			return nil, errorf(Malformed, "each covered component must be a name in lower case and in quotes")
		}
		if slices.Contains(seen, identifier) {
			return nil, errorf(Malformed, "the signature covers %s twice", fault.Quote(name))
		}
		seen = append(seen, identifier)
		value, err := r.component(name, item.Params, noQuery)
		if err != nil {
			return nil, err
		}
		if strings.IndexByte(value, '\n') >= 0 || len(text)+len(value) > longestBase {
			return nil, errorf(Malformed, "the value of %s has a line break, or is too long", fault.Quote(name))
		}
		text = append(append(append(append(text, identifier...), ": "...), value...), '\n')
	}
	parameters, err := httpsfv.Marshal(httpsfv.List{input})
	if err != nil {
		return nil, errorf(Malformed, "the signature's parameters cannot be written: %v", err)
	}
	return append(append(text, `"@signature-params": `...), parameters...), nil
}

func (r Request) component(name string, params *httpsfv.Params, noQuery emptyQuery) (string, error) {
	if !strings.HasPrefix(name, "@") {
		return r.field(name, params)
	}
	if wanted, ok := parameter[string](params, "name"); ok && name == "@query-param" && len(params.Names()) == 1 {
		return r.queryParameter(wanted)
	}
	if len(params.Names()) == 0 {
		switch name {
		case "@method":
			return r.Method, nil
		case "@scheme":
			return r.Scheme, nil
		case "@authority":
			return r.Authority, nil
		case "@path":
			return r.Path, nil
		case "@query":
			if r.Query == "" {
				return noQuery.alone, nil
			}
			return "?" + r.Query, nil
		case "@request-target":
			return r.target(noQuery), nil
		case "@target-uri":
			return r.Scheme + "://" + r.Authority + r.target(noQuery), nil
		}
	}
	return "", errorf(Malformed, "%s, as it is written, is no component of a request", fault.Quote(name))
}

func (r Request) target(noQuery emptyQuery) string {
	if r.Query == "" {
		return r.Path + noQuery.inTarget
	}
	return r.Path + "?" + r.Query
}

// formEscapes turns Go's escaping of a query into that of RFC 9421, section 2.2.8.
var formEscapes = strings.NewReplacer("+", "%20", "%2A", "*", "~", "%7E")

func (r Request) queryParameter(escapedName string) (string, error) {
	query, _ := url.ParseQuery(r.Query) // what it skips is under @query, which must be covered too
	name, _ := url.QueryUnescape(escapedName)
	if len(query[name]) != 1 {
		return "", errorf(Malformed, "the signature covers the query parameter %s, which the request must then have once", fault.Quote(name))
	}
	return formEscapes.Replace(url.QueryEscape(query[name][0])), nil
}

func (r Request) field(name string, params *httpsfv.Params) (string, error) {
	lines := r.Header.Values(name)
	if name == "host" {
		lines = []string{r.Authority}
	}
	if len(lines) == 0 {
		return "", errorf(Malformed, "the signature covers the header %s, which did not arrive", fault.Quote(name))
	}
	switch names := params.Names(); {
	case len(names) == 0:
		return joinLines(lines, func(line string) string { return line }), nil
	case len(names) == 1 && isSet(params, "bs"):
		return joinLines(lines, func(line string) string { return ":" + base64.StdEncoding.EncodeToString([]byte(line)) + ":" }), nil
	case len(names) == 1 && isSet(params, "sf"):
		if value, ok := reserialize(lines); ok {
			return value, nil
		}
	case len(names) == 1 || len(names) == 2 && isSet(params, "sf"):
		key, _ := parameter[string](params, "key")
		if value, ok := memberOf(lines, key); ok {
			return value, nil
		}
	}
	return "", errorf(Malformed, "the header %s cannot be read as the signature's parameters for it say", fault.Quote(name))
}

func joinLines(lines []string, spell func(string) string) string {
	spelled := make([]string, len(lines))
	for i, line := range lines {
		spelled[i] = spell(strings.Trim(line, " \t"))
	}
	return strings.Join(spelled, ", ")
}

// reserialize tries a list first, since a dictionary would hide a repeated item.
func reserialize(lines []string) (string, bool) {
	var value httpsfv.StructuredFieldValue
	var err error
	if value, err = httpsfv.UnmarshalList(lines); err != nil {
		if value, err = httpsfv.UnmarshalDictionary(lines); err != nil {
			return "", false
		}
	}
	text, err := httpsfv.Marshal(value)
	return text, err == nil
}

func memberOf(lines []string, key string) (string, bool) {
	dictionary, err := httpsfv.UnmarshalDictionary(lines)
	if err != nil {
		return "", false
	}
	member, found := dictionary.Get(key)
	if !found {
		return "", false
	}
	text, err := httpsfv.Marshal(httpsfv.List{member})
	return text, err == nil
}

func parameter[T string | int64 | bool](params *httpsfv.Params, name string) (T, bool) {
	untyped, _ := params.Get(name)
	value, ok := untyped.(T)
	return value, ok
}

func isSet(params *httpsfv.Params, name string) bool {
	value, _ := parameter[bool](params, name)
	return value
}
