package config

import (
	"fmt"
	"strings"
	"unicode"
)

// Tokens are the API's bearer tokens, by scope. Each scope includes the one before. [API.Token] is one
// more of Admin.
type Tokens struct {
	Ask   []string `toml:"ask"`
	Write []string `toml:"write"`
	Admin []string `toml:"admin"`
}

// validateTokens names a token only by its place.
func (c *Config) validateTokens() error {
	places := map[string]string{c.API.Token: "api.token"}
	for _, list := range []struct {
		scope  string
		tokens []string
	}{{"ask", c.Tokens.Ask}, {"write", c.Tokens.Write}, {"admin", c.Tokens.Admin}} {
		for i, token := range list.tokens {
			place := fmt.Sprintf("tokens.%s[%d]", list.scope, i)
			if token == "" || strings.ContainsFunc(token, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }) {
				return fmt.Errorf("the token %s is empty, or has a space or a control character", place)
			}
			if other, isTaken := places[token]; isTaken {
				return fmt.Errorf("the token %s is the same as %s; a token has one scope", place, other)
			}
			places[token] = place
		}
	}
	if place, isCopied := places[hidden]; isCopied {
		return fmt.Errorf("the token %s is what `config show` prints in place of a secret; write the real one", place)
	}
	return nil
}
