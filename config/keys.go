package config

import (
	"errors"
	"slices"
	"strings"
)

// PinKeys adds keys, each as "DID=did:key:…". It changes a copy of Keys, which others may be reading.
// A node checks the keys themselves when it takes them.
func (c *Config) PinKeys(pins ...string) error {
	if len(pins) == 0 {
		return nil
	}
	keys := map[string][]string{}
	for id, pinned := range c.Keys {
		keys[id] = slices.Clone(pinned)
	}
	for _, pin := range pins {
		id, key, isPair := strings.Cut(pin, "=")
		if !isPair {
			return errors.New("a key is pinned as DID=KEY, such as did:web:example.com=did:key:z6Mk…")
		}
		keys[id] = append(keys[id], key)
	}
	c.Keys = keys
	return nil
}
