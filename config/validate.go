package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"
)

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
