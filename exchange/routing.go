package exchange

import (
	"context"
	"sync"

	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p-kad-dht/records"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// The fleet's DHT has its own protocol name, so a configured IPFS peer does not lead into the public one.
const (
	fleetPrefix   protocol.ID = "/cacaonode"
	fleetProtocol             = fleetPrefix + "/kad/1.0.0"
)

// router is the fleet's DHT and, if asked for, the public one.
type router struct {
	network   *Network
	tables    map[protocol.ID]*dht.IpfsDHT
	bootstrap []peer.AddrInfo // of the public DHT
}

func (n *Network) startRouting() error {
	n.router = &router{network: n, tables: map[protocol.ID]*dht.IpfsDHT{}}
	mode := dht.ModeClient
	if n.serves() {
		mode = dht.ModeServer
	}
	if err := n.router.join(fleetProtocol, dht.ProtocolPrefix(fleetPrefix), dht.Mode(mode), dht.DisableValues()); err != nil {
		return err
	}
	if n.options.Public {
		bootstrap, err := parsePeers(n.options.Bootstrap)
		if err != nil {
			return err
		}
		options := []dht.Option{dht.Mode(dht.ModeClient), dht.BootstrapPeers(bootstrap...)}
		if bootstrap == nil {
			// Peers without a public address are of no use there.
			bootstrap = dht.GetDefaultBootstrapPeerAddrInfos()
			options = append(options, dht.BootstrapPeers(bootstrap...),
				dht.QueryFilter(dht.PublicQueryFilter), dht.RoutingTableFilter(dht.PublicRoutingTableFilter))
		}
		n.router.bootstrap = bootstrap
		if err := n.router.join(dht.ProtocolDHT, options...); err != nil {
			return err
		}
	}
	n.announcer = startAnnouncer(n)
	return nil
}

func (r *router) join(name protocol.ID, options ...dht.Option) error {
	host := r.network.host
	if r.network.boundary != nil {
		host = filteredHost{host, r.network.boundary}
	}
	table, err := dht.New(livenessHost{host, r.network.liveness}, append(options,
		dht.WithCustomMessageSender(r.network.newDHTSender),
		dht.ProviderDatastore(newProviderRecords(r.network)),
		dht.ProviderManagerOpts(records.CleanupInterval(0)), // the records are bounded, and expire when read
	)...)
	if err == nil {
		r.tables[name] = table
		r.network.onClose(table.Close)
	}
	return err
}

func (n *Network) speaks(id peer.ID, name protocol.ID) bool {
	supported, _ := n.host.Peerstore().FirstSupportedProtocol(id, name) // an unknown peer supports nothing
	return supported != ""
}

// ready returns the tables that know a peer.
func (r *router) ready() []*dht.IpfsDHT {
	var tables []*dht.IpfsDHT
	for name, table := range r.tables {
		if r.isReady(name) {
			tables = append(tables, table)
		}
	}
	return tables
}

// isReady first adds the peers that have only just connected, which the DHT would get to a moment later.
func (r *router) isReady(name protocol.ID) bool {
	known := r.tables[name].RoutingTable()
	if known.Size() == 0 {
		for _, id := range r.network.host.Network().Peers() {
			if r.network.speaks(id, name) {
				_, _ = known.TryAddPeer(id, true, false) // a full bucket is no matter
			}
		}
	}
	return known.Size() > 0
}

// readmit takes back a peer of the fleet that the DHT dropped while it was silent.
func (r *router) readmit(id peer.ID) {
	if r.network.speaks(id, fleetProtocol) {
		_, _ = r.tables[fleetProtocol].RoutingTable().TryAddPeer(id, true, false) // a full bucket is no matter
	}
}

// findProviders calls found, concurrently, for each peer that says it has one of the blocks.
func (r *router) findProviders(ctx context.Context, cids []cid.Cid, found func(peer.AddrInfo)) {
	const mostSearches, mostProviders = 8, 8
	r.awaitBootstrap(ctx)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	searches := make(chan struct{}, mostSearches)
	for _, table := range r.ready() {
		for _, c := range cids {
			select {
			case searches <- struct{}{}:
			case <-ctx.Done():
				return
			}
			tasks.Go(func() {
				defer func() { <-searches }()
				for info := range table.FindProvidersAsync(ctx, c, mostProviders) {
					if info.ID != r.network.host.ID() {
						tasks.Go(func() { found(locate(ctx, table, info)) })
					}
				}
			})
		}
	}
}

// awaitBootstrap gives a command that has only just started a way into the public DHT.
func (r *router) awaitBootstrap(ctx context.Context) {
	if public := r.tables[dht.ProtocolDHT]; public != nil && public.RoutingTable().Size() == 0 {
		for _, info := range r.bootstrap {
			if r.network.dial(ctx, info) == nil {
				return
			}
		}
	}
}

// locate fills in the addresses of a provider whose record came without any.
func locate(ctx context.Context, table *dht.IpfsDHT, info peer.AddrInfo) peer.AddrInfo {
	if len(info.Addrs) == 0 {
		if located, err := table.FindPeer(ctx, info.ID); err == nil {
			return located
		}
	}
	return info
}
