package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// ParseRPC splits "CHAIN=URL", where CHAIN is a decimal id, with or without "eip155:". Its errors never
// quote the URL, which often holds a key.
func ParseRPC(text string) (chainID, endpoint string, err error) {
	name, endpoint, _ := strings.Cut(text, "=")
	chainID = strings.TrimPrefix(name, "eip155:")
	if id, err := strconv.ParseUint(chainID, 10, 64); err != nil || strconv.FormatUint(id, 10) != chainID {
		return "", "", errors.New("an RPC endpoint is given as CHAIN=URL, where CHAIN is a decimal chain id such as 1")
	}
	if u, err := url.Parse(endpoint); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return "", "", fmt.Errorf("the RPC endpoint for chain %s is not an http or https URL", chainID)
	}
	return chainID, endpoint, nil
}

// AddRPC sets one endpoint from "CHAIN=URL".
func (c *Config) AddRPC(text string) error {
	chainID, endpoint, err := ParseRPC(text)
	if err != nil {
		return err
	}
	if c.RPC == nil {
		c.RPC = map[string]string{}
	}
	delete(c.RPC, "eip155:"+chainID)
	c.RPC[chainID] = endpoint
	return nil
}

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

// Validate names the first setting that cannot work.
func (c *Config) Validate() error {
	for name, field := range c.settings() {
		mayBeZero := strings.HasPrefix(name, "limits.") || strings.HasPrefix(name, "cache.") || strings.HasPrefix(name, "guard.") ||
			slices.Contains([]string{"verify.skew", "verify.max_staleness", "api.waiting", "api.in_flight_bytes"}, name)
		amount := int64(1)
		switch value := field.Interface().(type) {
		case int:
			amount = int64(value)
		case Duration:
			amount = int64(value.Duration)
		}
		if amount < 0 || amount == 0 && !mayBeZero {
			return fmt.Errorf("the setting %s must be above zero", name)
		}
	}
	const recordLifetime = 48 * time.Hour
	switch _, _, err := net.SplitHostPort(c.API.Address); {
	case err != nil:
		return fmt.Errorf("the API address %q is not HOST:PORT", c.API.Address)
	case (c.API.TLSCert == "") != (c.API.TLSKey == ""):
		return errors.New("the settings api.tls_cert and api.tls_key go together")
	case c.Network.Reannounce.Duration >= recordLifetime:
		return errors.New("the setting network.reannounce must be under 48h, when the DHT's records lapse")
	case !slices.Contains([]string{"debug", "info", "warn", "error"}, c.Log.Level):
		return fmt.Errorf("the setting log.level is %q; expected debug, info, warn or error", c.Log.Level)
	case c.Log.Format != "text" && c.Log.Format != "json":
		return fmt.Errorf("the setting log.format is %q; expected text or json", c.Log.Format)
	}
	for pattern, owners := range c.Owners {
		if err := validateOwners(pattern, owners); err != nil {
			return err
		}
	}
	for chainID, endpoint := range c.RPC {
		if _, _, err := ParseRPC(chainID + "=" + endpoint); err != nil {
			return fmt.Errorf("the table [rpc]: %w", err)
		}
	}
	return cmp.Or(c.Guard.validate(), c.validateTokens())
}

func isAddress(text string) bool {
	digits, isPrefixed := strings.CutPrefix(text, "0x")
	return isPrefixed && len(digits) == 40 && strings.Trim(digits, "0123456789abcdefABCDEF") == ""
}
