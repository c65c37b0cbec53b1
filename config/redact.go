package config

import (
	"net/url"
	"slices"
	"strings"
)

// hidden stands for a secret. No token may be this, so redacted settings never pass for real ones.
const hidden = "HIDDEN"

// Redacted returns a copy that is safe to show: without tokens, the database's password, or more of an
// RPC endpoint than its host.
func (c *Config) Redacted() Config {
	shown := *c
	if c.API.Token != "" {
		shown.API.Token = hidden
	}
	hideEach := func(tokens []string) []string { return slices.Repeat([]string{hidden}, len(tokens)) }
	shown.Tokens = Tokens{Ask: hideEach(c.Tokens.Ask), Write: hideEach(c.Tokens.Write), Admin: hideEach(c.Tokens.Admin)}
	if c.Store.URL != "" {
		shown.Store.URL = redactDatabase(c.Store.URL)
	}
	shown.RPC = map[string]string{}
	for chainID, endpoint := range c.RPC {
		shown.RPC[chainID] = redactEndpoint(endpoint)
	}
	return shown
}

// parseUnambiguous refuses a URL with an @ after its host, which may be the start of an unescaped password.
func parseUnambiguous(text string) (*url.URL, bool) {
	u, err := url.Parse(text)
	return u, err == nil && u.Opaque == "" && !strings.Contains(u.EscapedPath()+u.RawQuery+u.Fragment, "@")
}

func redactEndpoint(endpoint string) string {
	u, ok := parseUnambiguous(endpoint)
	if !ok {
		return hidden
	}
	origin := u.Scheme + "://" + u.Host
	if strings.TrimSuffix(endpoint, "/") == origin {
		return endpoint
	}
	return origin + "/" + hidden
}

// publicDatabaseParams lists what may be shown, since password is not the only secret parameter.
var publicDatabaseParams = []string{
	"host", "port", "user", "dbname", "sslmode", "sslrootcert", "sslcert", "sslkey", "search_path",
	"application_name", "connect_timeout", "target_session_attrs", "pool_max_conns", "pool_min_conns",
}

func redactDatabase(address string) string {
	u, ok := parseUnambiguous(address)
	if !ok || u.Scheme != "postgres" && u.Scheme != "postgresql" || u.Fragment != "" {
		return hidden
	}
	if _, hasPassword := u.User.Password(); hasPassword {
		u.User = url.UserPassword(u.User.Username(), hidden)
	}
	params := u.Query()
	for name, values := range params {
		if slices.Contains(values, "") { // it may be the rest of a password with an & in it
			params.Del(name)
		} else if !slices.Contains(publicDatabaseParams, name) {
			params.Set(name, hidden)
		}
	}
	u.RawQuery = params.Encode()
	return u.String()
}
