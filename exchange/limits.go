package exchange

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	libp2prate "github.com/libp2p/go-libp2p/x/rate"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/time/rate"
)

const (
	// Strangers' new connections from one address. Commands in a loop stay below this.
	connectionsPerSecond, connectionsInBurst = 100, 256
	// Handshakes from one address that prove no exempt peer, which bounds what a flood costs.
	handshakesPerSecond, handshakesInBurst = 200, 1024

	mostSubnets = 4096
)

var (
	errTooManyHandshakes  = errors.New("too many handshakes from one address")
	errTooManyConnections = errors.New("too many connections with one address")
)

// addressLimiter takes the place of libp2p's limits for each address. Those apply before the handshake,
// so they can exempt addresses but not peers. Here only handshakes are bounded that early, and a
// connection counts once its peer is known to be a stranger.
type addressLimiter struct {
	network.ResourceManager
	isExempt   func(peer.ID) bool
	perAddress int // of one address, in connections and again in handshakes

	mutex                   sync.Mutex
	handshakes, connections map[netip.Prefix]int
	rates                   *simplelru.LRU[netip.Prefix, *subnetRates]
}

type subnetRates struct {
	connections, handshakes, unverified *rate.Limiter
	hasExemptPeer                       bool
}

func newAddressLimiter(limits rcmgr.ConcreteLimitConfig, mostConnections int, isExempt func(peer.ID) bool) (*addressLimiter, error) {
	none := []rcmgr.ConnLimitPerSubnet{} // nil would keep the defaults
	resources, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits), rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(none, none), rcmgr.WithConnRateLimiters(&libp2prate.Limiter{}))
	if err != nil {
		return nil, err
	}
	rates, _ := simplelru.NewLRU[netip.Prefix, *subnetRates](mostSubnets, nil) // fails only on a size below one
	return &addressLimiter{
		ResourceManager: resources, isExempt: isExempt, perAddress: max(mostConnections/4, min(mostConnections/2, 16), 1),
		handshakes: map[netip.Prefix]int{}, connections: map[netip.Prefix]int{}, rates: rates,
	}, nil
}

// ipOf is invalid for an address that does not start with an IP.
func ipOf(address multiaddr.Multiaddr) netip.Addr {
	raw, _ := manet.ToIP(address)
	ip, _ := netip.AddrFromSlice(raw)
	return ip.Unmap()
}

// siteBits is the IPv6 prefix of a whole site. One subscriber has a /56, which counts as one address.
const siteBits = 48

// subnetsOf returns what an address is counted under, narrowest first.
func subnetsOf(ip netip.Addr) []netip.Prefix {
	switch {
	case !ip.IsValid() || ip.IsLoopback():
		return nil
	case ip.Is4():
		return []netip.Prefix{netip.PrefixFrom(ip, 32)}
	}
	return []netip.Prefix{netip.PrefixFrom(ip, 56).Masked(), netip.PrefixFrom(ip, siteBits).Masked()}
}

func (l *addressLimiter) isFull(counts map[netip.Prefix]int, subnets []netip.Prefix) bool {
	return slices.ContainsFunc(subnets, func(subnet netip.Prefix) bool {
		if subnet.Bits() == siteBits {
			return counts[subnet] >= l.perAddress*3/2
		}
		return counts[subnet] >= l.perAddress
	})
}

func (l *addressLimiter) ratesOf(subnet netip.Prefix) *subnetRates {
	rates, found := l.rates.Get(subnet)
	if !found {
		rates = &subnetRates{
			connections: rate.NewLimiter(connectionsPerSecond, connectionsInBurst),
			handshakes:  rate.NewLimiter(handshakesPerSecond, handshakesInBurst),
			unverified:  rate.NewLimiter(0.1, l.perAddress/2), // slower than handshakes time out
		}
		l.rates.Add(subnet, rates)
	}
	return rates
}

// VerifySourceAddress has QUIC check a sender's address before forged packets could use up its handshakes.
func (l *addressLimiter) VerifySourceAddress(address net.Addr) bool {
	sender, err := netip.ParseAddrPort(address.String())
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return err != nil || slices.ContainsFunc(subnetsOf(sender.Addr().Unmap()), func(subnet netip.Prefix) bool {
		return !l.ratesOf(subnet).unverified.Allow()
	})
}

func (l *addressLimiter) OpenConnection(direction network.Direction, usesFD bool, remote multiaddr.Multiaddr) (network.ConnManagementScope, error) {
	scope, err := l.ResourceManager.OpenConnection(direction, usesFD, remote)
	subnets := subnetsOf(ipOf(remote))
	if err != nil || subnets == nil {
		return scope, err
	}
	c := &limitedConnection{ConnManagementScope: scope, limiter: l, subnets: subnets}
	if direction == network.DirInbound {
		if err := c.startHandshake(); err != nil {
			scope.Done()
			return nil, err
		}
	}
	return c, nil
}

// limitedConnection is one connection's place in the counts. The limiter's mutex guards it.
type limitedConnection struct {
	network.ConnManagementScope
	limiter *addressLimiter
	subnets []netip.Prefix

	isInHandshake, isCounted, isDone bool
}

func (c *limitedConnection) count(counts map[netip.Prefix]int, change int) {
	for _, subnet := range c.subnets {
		if counts[subnet] += change; counts[subnet] == 0 {
			delete(counts, subnet)
		}
	}
}

func (c *limitedConnection) startHandshake() error {
	l := c.limiter
	l.mutex.Lock()
	defer l.mutex.Unlock()
	isFlooding := func(subnet netip.Prefix) bool { return l.ratesOf(subnet).handshakes.Tokens() < 1 }
	if l.isFull(l.handshakes, c.subnets) || !l.ratesOf(c.subnets[0]).hasExemptPeer && slices.ContainsFunc(c.subnets, isFlooding) {
		return errTooManyHandshakes
	}
	c.isInHandshake = true
	c.count(l.handshakes, 1)
	return nil
}

func (c *limitedConnection) endHandshake(isExempt bool) {
	if !c.isInHandshake {
		return
	}
	c.isInHandshake = false
	c.count(c.limiter.handshakes, -1)
	if isExempt {
		c.limiter.ratesOf(c.subnets[0]).hasExemptPeer = true
		return
	}
	for _, subnet := range c.subnets {
		c.limiter.ratesOf(subnet).handshakes.Allow()
	}
}

func (c *limitedConnection) SetPeer(id peer.ID) error {
	if err := c.admit(c.limiter.isExempt(id)); err != nil {
		return err
	}
	return c.ConnManagementScope.SetPeer(id)
}

func (c *limitedConnection) admit(isExempt bool) error {
	l := c.limiter
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if c.isDone {
		return network.ErrResourceScopeClosed
	}
	if c.endHandshake(isExempt); isExempt || c.isCounted {
		return nil
	}
	isTooFast := func(subnet netip.Prefix) bool { return !l.ratesOf(subnet).connections.Allow() }
	if l.isFull(l.connections, c.subnets) || slices.ContainsFunc(c.subnets, isTooFast) {
		return errTooManyConnections
	}
	c.isCounted = true
	c.count(l.connections, 1)
	return nil
}

// Done is called more than once for a QUIC connection.
func (c *limitedConnection) Done() {
	c.ConnManagementScope.Done()
	c.limiter.mutex.Lock()
	defer c.limiter.mutex.Unlock()
	if c.endHandshake(false); c.isCounted {
		c.count(c.limiter.connections, -1)
	}
	c.isCounted, c.isDone = false, true
}
