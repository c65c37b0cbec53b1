package config

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// decode never quotes the file, which may hold a token or an endpoint's key.
func (c *Config) decode(text []byte) error {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	if err != nil {
		return err
	}
	err = toml.NewDecoder(bytes.NewReader(text)).DisallowUnknownFields().Decode(c)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		if key := unknown.Errors[0].Key(); len(key) > 1 && key[0] == "tokens" { // it may be a token
			return fmt.Errorf("line %d: the keys of [tokens] are ask, write and admin", line)
		}
		return fmt.Errorf("line %d: unknown key %q", line, strings.Join(unknown.Errors[0].Key(), "."))
	}
	if wrong, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := wrong.Position()
		if isRedefinition(wrong) { // the decoder names the key, which may be a token
			return fmt.Errorf("line %d: this key or table is already defined", line)
		}
		if name, form := expectedAt(wrong.Key()); form != "" && isWrongType(wrong) {
			return fmt.Errorf("line %d: %s must be %s", line, name, form)
		}
		return fmt.Errorf("line %d: %s", line, strings.TrimPrefix(wrong.Error(), "toml: "))
	}
	return err
}

// isWrongType goes by the decoder's words, since it has one type for all its errors.
func isWrongType(err error) bool {
	return strings.Contains(err.Error(), "cannot decode") || strings.Contains(err.Error(), "cannot store") || strings.Contains(err.Error(), "cannot be stored")
}

func isRedefinition(err error) bool {
	return strings.Contains(err.Error(), "already defined") || strings.Contains(err.Error(), "already exists")
}

// expectedAt names the setting or section that a key is in, and says how that is written.
func expectedAt(key []string) (name, form string) {
	switch {
	case len(key) == 0:
		return "", ""
	case len(key) == 1:
		return key[0], "a section, which begins with the line [" + key[0] + "]"
	case key[0] == "owners":
		return "each entry of [owners]", `a resource in quotes and a list of DIDs, such as "https://example.com/" = ["did:key:z6Mk…"]`
	case key[0] == "guard" && key[1] == "routes":
		return "each of [[guard.routes]]", "a table with match, ability and resource in quotes, or with match and public = true"
	case key[0] == "keys":
		return "each entry of [keys]", `a DID in quotes and a list of keys, such as "did:web:example.com" = ["did:key:z6Mk…"]`
	case key[0] == "rpc":
		return "each entry of [rpc]", `a chain id and a URL in quotes, such as 1 = "https://rpc.example.com"`
	}
	for name, field := range new(Config).settings() {
		if strings.EqualFold(name, key[0]+"."+key[1]) {
			return "the setting " + name, formsByType[field.Type()]
		}
	}
	return "", ""
}

var formsByType = map[reflect.Type]string{
	reflect.TypeFor[string]():   "text in quotes",
	reflect.TypeFor[[]string](): `a list of texts in quotes, such as ["one", "two"]`,
	reflect.TypeFor[Duration](): `a duration in quotes, such as "30s" or "12h"`,
	reflect.TypeFor[int]():      "a whole number, without quotes or a unit",
	reflect.TypeFor[bool]():     "true or false, without quotes",
}
