package config

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
)

// Guard is the settings of package guard. A zero size means its default.
type Guard struct {
	Address      string   `toml:"address"`
	Origins      []string `toml:"origins"`
	Upstream     string   `toml:"upstream"`
	MaxStaleness Duration `toml:"max_staleness"`
	RootDomains  []string `toml:"root_domains"`
	MaxBody      int      `toml:"max_body"`
	Nonces       int      `toml:"nonces"`
	Routes       []Route  `toml:"routes"`
}

// Route says what the requests that match one of net/http's patterns ask for.
type Route struct {
	Match    string `toml:"match"`
	Ability  string `toml:"ability"`
	Resource string `toml:"resource"`
	Public   bool   `toml:"public"`
}

func (g Guard) validate() error {
	if g.Address != "" {
		if _, _, err := net.SplitHostPort(g.Address); err != nil {
			return fmt.Errorf("the guard's address %q is not HOST:PORT", g.Address)
		}
	}
	for _, origin := range g.Origins {
		if u, ok := parseHTTP(origin); !ok || u.Path != "" && u.Path != "/" {
			return errors.New("each of the guard's origins must be a scheme and a host, such as https://files.example.com")
		}
	}
	if _, ok := parseHTTP(g.Upstream); !ok && g.Upstream != "" {
		return errors.New("the guard's upstream must be a URL with no user or query, such as http://127.0.0.1:8080")
	}
	if slices.ContainsFunc(g.RootDomains, func(domain string) bool { return strings.TrimSpace(domain) == "" }) {
		return errors.New("the setting guard.root_domains has an empty domain")
	}
	return nil
}

func parseHTTP(text string) (*url.URL, bool) {
	u, err := url.Parse(text)
	return u, err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "" && u.User == nil && !strings.ContainsAny(text, "?#")
}
