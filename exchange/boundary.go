package exchange

import (
	"context"
	"net/netip"
	"slices"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	manet "github.com/multiformats/go-multiaddr/net"
)

const mostInsiders, mostInsiderAddresses = 4096, 32

// boundary keeps a public node's private network from strangers: it decides which private addresses are
// dialled, and who hears of them. A node that is not public has a nil one.
//
// An insider is a peer that the operator named, or that another insider placed at a private address.
// A neighbour is any other peer on a connection from a private address.
type boundary struct {
	self       peer.ID
	configured []peer.AddrInfo
	named      []peer.AddrInfo // configured and bootstrap peers, which are never forgotten
	resolver   network.MultiaddrDNSResolver

	mutex   sync.Mutex
	learned *simplelru.LRU[peer.ID, dialablePeer]
}

type dialablePeer struct {
	addresses []multiaddr.Multiaddr
	isInsider bool
}

func newBoundary(self peer.ID, configured, bootstrap []peer.AddrInfo) *boundary {
	learned, _ := simplelru.NewLRU[peer.ID, dialablePeer](mostInsiders, nil) // fails only on a size below one
	return &boundary{
		self: self, configured: configured, named: slices.Concat(configured, bootstrap), learned: learned,
		resolver: swarm.ResolverFromMaDNS{Resolver: madns.DefaultResolver},
	}
}

var anyNAT64, wellKnownNAT64 = netip.MustParsePrefix("64:ff9b::/32"), netip.MustParsePrefix("64:ff9b::/96")

// isPrivate is true of every IP that the internet does not route. A name is judged once it is resolved.
func isPrivate(address multiaddr.Multiaddr) bool {
	ip := ipOf(address)
	if anyNAT64.Contains(ip) { // libp2p takes these for public, whatever they are translated to
		translated, err := manet.FromIP(ip.AsSlice()[12:])
		return err != nil || !wellKnownNAT64.Contains(ip) || isPrivate(translated)
	}
	return ip.IsValid() && !manet.IsPublicAddr(address)
}

// trust makes peers that the operator named dialable at their addresses.
func (b *boundary) trust(peers []peer.AddrInfo) {
	if b == nil {
		return
	}
	for _, info := range peers {
		b.learn(info.ID, true, info.Addrs...)
	}
}

func (b *boundary) learn(id peer.ID, isInsider bool, addresses ...multiaddr.Multiaddr) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	known, _ := b.learned.Peek(id)
	list := known.addresses
	for _, address := range addresses {
		address, _ = peer.SplitAddr(address)
		list = append(slices.DeleteFunc(list, address.Equal), address)
	}
	b.learned.Add(id, dialablePeer{list[max(len(list)-mostInsiderAddresses, 0):], isInsider || known.isInsider})
}

// isVouchedFor goes by peer and address together, or a stranger could place a configured peer anywhere.
func (b *boundary) isVouchedFor(id peer.ID, address multiaddr.Multiaddr) bool {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	known, _ := b.learned.Peek(id)
	return multiaddr.Contains(known.addresses, address) || slices.ContainsFunc(b.named, func(info peer.AddrInfo) bool {
		return info.ID == id && multiaddr.Contains(info.Addrs, address)
	})
}

func (b *boundary) isInsider(id peer.ID) bool {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	known, _ := b.learned.Get(id)
	return known.isInsider || containsPeer(b.named, id)
}

func containsPeer(peers []peer.AddrInfo, id peer.ID) bool {
	return slices.ContainsFunc(peers, func(info peer.AddrInfo) bool { return info.ID == id })
}

// remoteEnd is the part of a connection that the boundary judges by.
type remoteEnd interface {
	RemotePeer() peer.ID
	RemoteMultiaddr() multiaddr.Multiaddr
}

// isReachableBy is false for a loopback address, unless both ends mean the same machine by it.
func isReachableBy(end remoteEnd, address multiaddr.Multiaddr) bool {
	return !ipOf(address).IsLoopback() || ipOf(end.RemoteMultiaddr()).IsLoopback()
}

// accept returns those of a peer's addresses that the sender is believed about, and makes them dialable.
// An insider is believed about anyone, and a neighbour about its own ports. In the public DHT even a
// configured peer only repeats what strangers say, unless it is on the private network itself.
func (b *boundary) accept(sender remoteEnd, isPublicDHT bool, about peer.AddrInfo) []multiaddr.Multiaddr {
	id, remote := sender.RemotePeer(), sender.RemoteMultiaddr()
	isBelieved := isPrivate(remote) && b.isInsider(id) || !isPublicDHT && containsPeer(b.configured, id)
	return multiaddr.FilterAddrs(about.Addrs, func(address multiaddr.Multiaddr) bool {
		if !isPrivate(address) {
			return true
		}
		isAccepted := isBelieved && isReachableBy(sender, address) || about.ID == id && ipOf(address) == ipOf(remote)
		if isAccepted {
			// A neighbour does not become an insider by speaking of itself.
			b.learn(about.ID, isBelieved, address)
		}
		return isAccepted
	})
}

// disclose returns those of a peer's addresses that the receiver may hear. It passes on no private address
// that this node would not dial, since the receiver may take its word.
func (b *boundary) disclose(receiver remoteEnd, about peer.AddrInfo) []multiaddr.Multiaddr {
	if b == nil {
		return about.Addrs
	}
	isInside := isPrivate(receiver.RemoteMultiaddr()) || containsPeer(b.configured, receiver.RemotePeer())
	return multiaddr.FilterAddrs(about.Addrs, func(address multiaddr.Multiaddr) bool {
		switch {
		case isPrivate(address):
			return isInside && isReachableBy(receiver, address) && (about.ID == b.self || b.isVouchedFor(about.ID, address))
		case !ipOf(address).IsValid(): // the operator's names may be internal ones
			return isInside || !b.isVouchedFor(about.ID, address)
		}
		return true
	})
}

// InterceptAddrDial sees every address before it is dialled, whoever gave it, and after names are resolved.
func (b *boundary) InterceptAddrDial(id peer.ID, address multiaddr.Multiaddr) bool {
	return ipOf(address).IsValid() && !isPrivate(address) || b.isVouchedFor(id, address)
}

func (*boundary) InterceptPeerDial(peer.ID) bool              { return true }
func (*boundary) InterceptAccept(network.ConnMultiaddrs) bool { return true }

func (*boundary) InterceptSecured(network.Direction, peer.ID, network.ConnMultiaddrs) bool {
	return true
}

func (*boundary) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }

// ResolveDNSAddr makes dialable what the operator's names resolve to.
func (b *boundary) ResolveDNSAddr(ctx context.Context, id peer.ID, name multiaddr.Multiaddr, depth, most int) ([]multiaddr.Multiaddr, error) {
	resolved, err := b.resolver.ResolveDNSAddr(ctx, id, name, depth, most)
	b.learnResolved([]peer.ID{id}, name, resolved)
	return resolved, err
}

// ResolveDNSComponent does the same, but is not told which peer is being dialled.
func (b *boundary) ResolveDNSComponent(ctx context.Context, name multiaddr.Multiaddr, most int) ([]multiaddr.Multiaddr, error) {
	resolved, err := b.resolver.ResolveDNSComponent(ctx, name, most)
	if slices.ContainsFunc(resolved, isPrivate) {
		b.mutex.Lock()
		candidates := b.learned.Keys()
		b.mutex.Unlock()
		b.learnResolved(append(candidates, peer.AddrInfosToIDs(b.named)...), name, resolved)
	}
	return resolved, err
}

func (b *boundary) learnResolved(candidates []peer.ID, name multiaddr.Multiaddr, resolved []multiaddr.Multiaddr) {
	name, _ = peer.SplitAddr(name)
	for _, id := range candidates {
		if b.isVouchedFor(id, name) {
			b.learn(id, true, resolved...)
		}
	}
}
