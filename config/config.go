// Package config reads a node's settings: the defaults, then the repo's file, then the environment.
// A command's flags go on top.
//
// Start with [Load], or with [Default] for a program that keeps its own settings.
package config

import (
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// FileName is the settings file in a repo.
const FileName = "config.toml"

// Template is the file that a new repo gets. It explains every setting, and changes none.
//
//go:embed config.toml
var Template string

// Config is every setting. [Template] says what each means.
type Config struct {
	API     API                 `toml:"api"`
	Tokens  Tokens              `toml:"tokens"`
	Network Network             `toml:"network"`
	Verify  Verify              `toml:"verify"`
	Store   Store               `toml:"store"`
	Guard   Guard               `toml:"guard"`
	Cache   Cache               `toml:"cache"`
	Log     Log                 `toml:"log"`
	Limits  Limits              `toml:"limits"`
	Owners  map[string][]string `toml:"owners"`
	Keys    map[string][]string `toml:"keys"`
	RPC     map[string]string   `toml:"rpc"`
}

// API is the HTTP server's settings.
type API struct {
	Address    string   `toml:"address"`
	Token      string   `toml:"token"`
	TLSCert    string   `toml:"tls_cert"`
	TLSKey     string   `toml:"tls_key"`
	Timeout    Duration `toml:"timeout"`
	Concurrent int      `toml:"concurrent"`
	// Waiting and InFlightBytes may be zero, for their defaults.
	Waiting       int `toml:"waiting"`
	InFlightBytes int `toml:"in_flight_bytes"`
}

// Network is the libp2p host's settings.
type Network struct {
	Listen         []string `toml:"listen"`
	Peers          []string `toml:"peers"`
	Sources        []string `toml:"sources"`
	Allow          []string `toml:"allow"`
	Public         bool     `toml:"public"`
	Bootstrap      []string `toml:"bootstrap"`
	MaxConnections int      `toml:"max_connections"`
	Reannounce     Duration `toml:"reannounce"`
	CatchUp        Duration `toml:"catch_up"`
}

// Verify is what a verdict assumes unless a request says otherwise.
type Verify struct {
	Skew         Duration `toml:"skew"`
	Timeout      Duration `toml:"timeout"`
	MaxStaleness Duration `toml:"max_staleness"`
	Lenient      bool     `toml:"lenient"`
}

// Store says where tokens are kept.
type Store struct {
	// URL, if set, is a PostgreSQL database that replicas share. It may hold a password.
	URL string `toml:"url"`
}

// Cache bounds what is kept only to save work.
type Cache struct {
	FetchedBytes int      `toml:"fetched_bytes"`
	Chains       int      `toml:"chains"`
	RPC          Duration `toml:"rpc"`
}

// Log is the daemon's logging.
type Log struct {
	Level  string `toml:"level"`
	Format string `toml:"format"`
}

// Limits has the fields of chain.Limits, where the defaults and their reasons are. Zero means the default.
type Limits struct {
	Block         int `toml:"block"`
	DID           int `toml:"did"`
	Resource      int `toml:"resource"`
	Ability       int `toml:"ability"`
	RSABits       int `toml:"rsa_bits"`
	Nesting       int `toml:"nesting"`
	Proofs        int `toml:"proofs"`
	Abilities     int `toml:"abilities"`
	Caveats       int `toml:"caveats"`
	Depth         int `toml:"depth"`
	Tokens        int `toml:"tokens"`
	ChainBytes    int `toml:"chain_bytes"`
	ComparedBytes int `toml:"compared_bytes"`
	RPCCalls      int `toml:"rpc_calls"`
	Input         int `toml:"input"`
}

// Default returns the settings of a new repo.
func Default() Config {
	return Config{
		API:     API{Address: "127.0.0.1:7196", Timeout: Duration{time.Minute}, Concurrent: 256, Waiting: 1024, InFlightBytes: 1 << 30},
		Network: Network{MaxConnections: 256, Reannounce: Duration{12 * time.Hour}, CatchUp: Duration{30 * time.Second}},
		Verify:  Verify{Skew: Duration{time.Minute}, Timeout: Duration{10 * time.Second}},
		Guard:   Guard{MaxStaleness: Duration{2 * time.Minute}, MaxBody: 32 << 20, Nonces: 1 << 20},
		Cache:   Cache{FetchedBytes: 256 << 20, Chains: 8192, RPC: Duration{5 * time.Second}},
		Log:     Log{Level: "info", Format: "text"},
	}
}

// Repo returns the folder to use: the one given, else $CACAONODE_PATH, else ~/.cacaonode.
func Repo(given string) (string, error) {
	for _, folder := range []string{given, os.Getenv("CACAONODE_PATH")} {
		if folder != "" {
			return folder, nil
		}
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("%w; name a repo with --repo or CACAONODE_PATH", err)
	}
	return filepath.Join(home, ".cacaonode"), nil
}

// Load reads a repo's settings and the environment's. It writes nothing, and the file may be absent.
func Load(repo string) (Config, error) {
	c, path := Default(), filepath.Join(repo, FileName)
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return c, err
	}
	if err := c.decode(text); err != nil {
		return c, fmt.Errorf("%s: %w", path, err)
	}
	if err := c.applyEnvironment(); err != nil {
		return c, err
	}
	return c, c.Validate()
}
