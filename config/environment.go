package config

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"reflect"
	"strconv"
	"strings"
)

const environmentPrefix = "CACAONODE_"

// settings yields each setting that is not a table of its own, by its name in the file.
func (c *Config) settings() iter.Seq2[string, reflect.Value] {
	return func(yield func(string, reflect.Value) bool) {
		for section, table := range reflect.ValueOf(c).Elem().Fields() {
			if table.Kind() != reflect.Struct {
				continue
			}
			for key, field := range table.Fields() {
				if key.Type != reflect.TypeFor[[]Route]() && !yield(section.Tag.Get("toml")+"."+key.Tag.Get("toml"), field) {
					return
				}
			}
		}
	}
}

// applyEnvironment reads CACAONODE_{SECTION}_{KEY}, CACAONODE_RPC_{CHAIN ID} and CACAONODE_KEYS.
func (c *Config) applyEnvironment() error {
	for name, field := range c.settings() {
		variable := environmentPrefix + strings.ToUpper(strings.ReplaceAll(name, ".", "_"))
		if text := os.Getenv(variable); text != "" {
			if err := setField(field, text); err != nil {
				return fmt.Errorf("%s: %w", variable, err)
			}
		}
	}
	for _, pair := range os.Environ() {
		if endpoint, ok := strings.CutPrefix(pair, environmentPrefix+"RPC_"); ok && !strings.HasSuffix(endpoint, "=") {
			if err := c.AddRPC(endpoint); err != nil {
				variable, _, _ := strings.Cut(pair, "=")
				return fmt.Errorf("%s: %w", variable, err)
			}
		}
	}
	if text := os.Getenv(environmentPrefix + "KEYS"); text != "" {
		c.Keys = nil
		if err := c.PinKeys(splitList(text)...); err != nil {
			return fmt.Errorf("%sKEYS: %w", environmentPrefix, err)
		}
	}
	return nil
}

func splitList(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' })
}

func setField(field reflect.Value, text string) (err error) {
	switch into := field.Addr().Interface().(type) {
	case *string:
		*into = text
	case *[]string:
		*into = splitList(text)
	case *Duration:
		return into.UnmarshalText([]byte(text))
	case *int:
		if *into, err = strconv.Atoi(text); err != nil {
			return errors.New("expected a whole number")
		}
	case *bool:
		if *into, err = strconv.ParseBool(text); err != nil {
			return errors.New("expected true or false")
		}
	}
	return nil
}
