package node

import (
	"cmp"
	"slices"
	"strconv"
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
}

// ParseTime reads RFC 3339, a date (which means midnight UTC) or Unix seconds. It also reads "now",
// a time past such as "2d ago", and a duration from now such as "1w".
func ParseTime(text string) (time.Time, error) {
	if offset, isRelative := offsetFromNow(text); isRelative {
		return time.Now().Add(offset).UTC(), nil
	}
	const shortestUnix, year10000 = 9, 253402300800 // fewer digits are likelier a year, or a date without dashes
	if seconds, err := strconv.ParseInt(text, 10, 64); err == nil && len(text) >= shortestUnix && 0 < seconds && seconds < year10000 {
		return time.Unix(seconds, 0).UTC(), nil
	}
	for _, layout := range []string{time.RFC3339Nano, time.DateOnly} {
		if t, err := time.Parse(layout, strings.ToUpper(text)); err == nil && t.UTC().Year() > 1 && t.UTC().Year() < 10000 {
			return t, nil
		}
	}
	return time.Time{}, badRequest("%q is not a time; write 2026-01-31T09:00:00Z, 2026-01-31, Unix seconds, now, 2d ago, or 1w for a week from now", text)
}

func offsetFromNow(text string) (offset time.Duration, isRelative bool) {
	if text == "now" {
		return 0, true
	}
	duration, isPast := strings.CutSuffix(text, " ago")
	offset, err := ParseDuration(duration)
	if isPast {
		return -offset, err == nil && offset >= 0
	}
	return offset, err == nil && text != "0" // a bare zero is likelier an unset Unix time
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
	return waitingContracts{ethrpc.Endpoints{Pool: n.rpc, URLs: urls}}, nil
}

// ParseDuration reads what [time.ParseDuration] does, and whole days or weeks such as "30d" or "1w".
func ParseDuration(text string) (time.Duration, error) {
	var d config.Duration
	if d.UnmarshalText([]byte(text)) != nil {
		return 0, badRequest("%q is not a duration; write 90s, 12h, 30d or 1w", text)
	}
	return d.Duration, nil
}
