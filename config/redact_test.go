package config

import "testing"

func TestRedactedHidesTheDatabasesPassword(t *testing.T) {
	for address, want := range map[string]string{
		"":                                  "",
		"postgres://me@db/tokens":           "postgres://me@db/tokens",
		"postgres://me:SECRET@db:5432/a":    "postgres://me:HIDDEN@db:5432/a",
		"postgres://me:SE@CRET@db/a":        "postgres://me:HIDDEN@db/a",
		"postgres://db/a?password=SE&CRET":  "postgres://db/a?password=HIDDEN",
		"postgres://db/a?pass%77ord=SECRET": "postgres://db/a?password=HIDDEN",
		"postgresql:///a?sslpassword=SECRET&sslmode=require": "postgresql:///a?sslmode=require&sslpassword=HIDDEN",
		"postgres://me:12/SECRET@db/a":                       "HIDDEN",
		"postgres://me:SECRET%@db/a":                         "HIDDEN",
		"postgres://db/a?password=SE#CRET":                   "HIDDEN",
		"host=db password=SECRET":                            "HIDDEN",
	} {
		if got := (&Config{Store: Store{URL: address}}).Redacted().Store.URL; got != want {
			t.Errorf("%q is shown as %q, not %q", address, got, want)
		}
	}
}

func TestRedactedKeepsOnlyAnEndpointsHost(t *testing.T) {
	for endpoint, want := range map[string]string{
		"http://rpc.example:8545/":       "http://rpc.example:8545/",
		"https://rpc.example/v3/SECRET":  "https://rpc.example/HIDDEN",
		"https://rpc.example?key=SECRET": "https://rpc.example/HIDDEN",
		"https://SECRET@rpc.example":     "https://rpc.example/HIDDEN",
		"https://SECRET/x@rpc.example":   "HIDDEN",
	} {
		settings := Config{RPC: map[string]string{"1": endpoint}}
		if got := settings.Redacted().RPC["1"]; got != want || settings.RPC["1"] != endpoint {
			t.Errorf("%q is shown as %q, not %q, and is now %q", endpoint, got, want, settings.RPC["1"])
		}
	}
}
