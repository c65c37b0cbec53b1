package node

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node/internal/ethrpc"
)

// Options adjusts one call. The zero value judges at the present, by the node's settings.
type Options struct {
	At *time.Time
	// Skew defaults to none when At is set, and to the node's setting otherwise.
	Skew *time.Duration
	// Roots are the DIDs that own the resources, in place of the node's [owners].
	Roots  []string
	Strict bool
	// Audience, Domain and Nonce, when set, are what the tip must say.
	Audience, Domain, Nonce string
	// RootDomains, when set, makes each path need a sign-in, and all its sign-ins name one of these.
	RootDomains []string
	// MaxAge, when set, is how long ago the tip may have been issued.
	MaxAge time.Duration
	// Lenient, in place of the node's setting, says whether to accept sign-in texts outside the standards.
	Lenient *bool
	// DIDKeys are pinned besides the node's [keys], each as "DID=did:key:…".
	DIDKeys []string

	// MaxStaleness, in place of the node's setting, is how long ago it may last have been level with a
	// configured peer.
	MaxStaleness time.Duration

	// Offline asks no peer, and no RPC endpoint but those in RPC.
	Offline bool
	// Timeout bounds the wait for peers and endpoints, for each chain.
	Timeout time.Duration
	// Peers are more multiaddrs to ask, and RPC more endpoints, each as "CHAIN=URL".
	Peers, RPC []string

	// Restored, if set, is told what the store holds once an import has restored a backup.
	Restored func(Counts)
}

// WithDefaults returns the settings as a node applies them: each zero that stands for a default is filled in.
func WithDefaults(settings config.Config) config.Config {
	defaults := config.Default()
	settings.Limits = config.Limits(chain.Limits(settings.Limits).OrDefaults())
	settings.API.Waiting = cmp.Or(settings.API.Waiting, defaults.API.Waiting)
	settings.API.InFlightBytes = cmp.Or(settings.API.InFlightBytes, defaults.API.InFlightBytes)
	settings.Guard.MaxBody = cmp.Or(settings.Guard.MaxBody, defaults.Guard.MaxBody)
	settings.Guard.Nonces = cmp.Or(settings.Guard.Nonces, defaults.Guard.Nonces)
	return settings
}

// rules turns a call's options and the node's settings into the verifier's.
func (n *Node) rules(o Options) (chain.Options, error) {
	rules := chain.Options{
		At: time.Now(), Skew: n.config.Verify.Skew.Duration, Roots: o.Roots, Owners: *n.owners.Load(), Strict: o.Strict,
		Audience: o.Audience, Domain: o.Domain, Nonce: o.Nonce, RootDomains: o.RootDomains, MaxAge: o.MaxAge,
		Lenient: *cmp.Or(o.Lenient, &n.config.Verify.Lenient), Keys: *n.keys.Load(),
		Limits: chain.Limits(n.config.Limits), Revocations: n.store, Cache: n.signatures,
	}
	rules.RevocationsBy = rules.At.Add(rules.Skew)
	if o.At != nil {
		rules.At, rules.Skew = *o.At, 0
	}
	rules.Skew = *cmp.Or(o.Skew, &rules.Skew)
	if rules.Skew < 0 || o.Timeout < 0 || o.MaxStaleness < 0 || o.MaxAge < 0 {
		return rules, badRequest("the skew, the timeout, max-age and max-staleness cannot be negative")
	}
	if slices.ContainsFunc(o.RootDomains, func(domain string) bool { return strings.TrimSpace(domain) == "" }) {
		return rules, badRequest("a root domain is empty")
	}
	if len(o.DIDKeys) > 0 {
		pinned := config.Config{Keys: rules.Keys}
		if err := pinned.PinKeys(o.DIDKeys...); err != nil {
			return rules, requestError{err}
		}
		if err := CheckKeys(pinned.Keys); err != nil {
			return rules, requestError{err}
		}
		rules.Keys = pinned.Keys
	}
	for _, owner := range o.Roots {
		if !chain.IsDID(chain.ExpandAddress(owner)) {
			return rules, badRequest("the owner %q is not a DID, such as did:pkh:eip155:1:0x… or did:key:z6Mk…, nor a 0x address", owner)
		}
	}
	if err := exchange.CheckPeers(o.Peers); err != nil {
		return rules, requestError{err}
	}
	var err error
	rules.Contracts, err = n.contracts(o)
	return rules, err
}

func (n *Node) contracts(o Options) (chain.Contracts, error) {
	if len(o.RPC) == 0 && (o.Offline || len(n.config.RPC) == 0) {
		return nil, nil
	}
	urls := map[string]string{}
	if !o.Offline {
		for chainID, url := range n.config.RPC {
			urls[strings.TrimPrefix(chainID, "eip155:")] = url
		}
	}
	for _, text := range o.RPC {
		chainID, url, err := config.ParseRPC(text)
		if err != nil {
			return nil, requestError{err}
		}
		urls[chainID] = url
	}
	return permittedContracts{ethrpc.Endpoints{Pool: n.rpc, URLs: urls}}, nil
}
