package api

import (
	"net/http"
)

// scope is what a credential allows. Each includes those before it.
type scope uint8

const (
	noScope scope = iota
	askScope
	writeScope
	adminScope
)

func (s scope) String() string { return [...]string{"none", "ask", "write", "admin"}[s] }

// adminParameters choose whom the node dials or believes, so they need admin on every route.
var adminParameters = []struct{ name, action string }{
	{"peer", "naming a peer"},
	{"rpc", "naming an RPC endpoint"},
	{"did-key", "pinning a key"},
	{"did_key", "pinning a key"},
}

func (v *visit) checkScope(r *http.Request, route route) error {
	if err := v.require(route.scope, "this route"); err != nil {
		return err
	}
	if v.credential.scope == adminScope || route.scope == noScope || r.URL.RawQuery == "" {
		return nil
	}
	query := r.URL.Query() // a pair that this skips makes the route refuse the whole query
	for _, parameter := range adminParameters {
		if query.Has(parameter.name) {
			return v.require(adminScope, parameter.action)
		}
	}
	return nil
}

func (v *visit) require(needed scope, action string) error {
	if v.credential.scope >= needed {
		return nil
	}
	refusal := failf(http.StatusForbidden, "%s needs a token with the scope %s, and this one has %s", action, needed, v.credential.scope)
	refusal.missingScope = needed
	return refusal
}
