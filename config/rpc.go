package config

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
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
