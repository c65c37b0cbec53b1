package node

// What one run of a node knows of its peers, and hands to the next: when it was level with them, which of them speak
// only bitswap, and which nodes share its store. What cannot be read or written only makes the node refuse sooner.

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node/internal/freshness"
	"github.com/cacaonode/cacaonode/store"
)

// The names of the store's peer records.
const agesRecord, bitswapOnlyRecord = "ages", "bitswap-only/"

// parseSources returns peer IDs in their usual spelling.
func parseSources(sources []string) (ids []string, err error) {
	for _, text := range sources {
		id, err := peer.Decode(text)
		if err != nil {
			return nil, fmt.Errorf("%q in network.sources is not a peer ID, as `cacaonode id` prints first: %w",
				text, err)
		}
		ids = append(ids, id.String())
	}
	slices.Sort(ids)
	return slices.Compact(ids), nil
}

// loadPeerState reads what earlier runs knew of the peers and sources that are configured now.
func (n *Node) loadPeerState(ctx context.Context, sources []string) {
	n.peerIDs = exchange.PeerIDs(n.config.Network.Peers)
	n.sourceIDs.Store(&sources)
	if len(n.peerIDs)+len(sources) == 0 {
		return
	}
	if self, err := n.ownID(); err == nil { // else starting the network says why
		isSelf := func(id string) bool { return id == self } // a fleet can share its lists
		n.peerIDs = slices.DeleteFunc(n.peerIDs, isSelf)
		n.sourceIDs.Store(new(slices.DeleteFunc(sources, isSelf)))
	}
	n.dropReplicasFromSources(ctx)
	n.saved = n.clock.Load(n.store.PeerRecord(ctx, agesRecord))
	for id := range n.saved.Peers {
		if !slices.Contains(n.peerIDs, id) { // the sources' ages may rest on its word
			delete(n.saved.Peers, id)
			clear(n.saved.Sources)
		}
	}
	wallTimes := n.store.LevelTimes(ctx)
	for _, id := range n.peerIDs {
		if at := wallTimes[id]; at.Before(time.Now()) { // not trusted, but a verdict can still show it
			n.savedLevelAt = freshness.Later(n.savedLevelAt, at)
		}
		n.savedLevelAt = freshness.Later(n.savedLevelAt, n.saved.Peers[id])
		if len(n.store.PeerRecord(ctx, bitswapOnlyRecord+id)) > 0 {
			n.bitswapOnly = append(n.bitswapOnly, id)
		}
	}
}

func (n *Node) ownID() (string, error) {
	identity, err := n.identity()
	if err != nil {
		return "", err
	}
	return identity.ID()
}

// dropReplicasFromSources leaves out the sources that share this node's store: each verdict syncs with that.
func (n *Node) dropReplicasFromSources(ctx context.Context) {
	sources := *n.sourceIDs.Load()
	if len(sources) == 0 || !n.store.IsShared() {
		return
	}
	replicas := n.store.Replicas(ctx)
	others := slices.DeleteFunc(slices.Clone(sources), func(id string) bool { return slices.Contains(replicas, id) })
	n.sourceIDs.Store(&others)
}

// joinFleet prepares the node to listen.
func (n *Node) joinFleet(ctx context.Context) error {
	if len(*n.sourceIDs.Load()) > 0 && len(n.peerIDs) == 0 {
		return errors.New("network.sources is set, but there is no configured peer through which to hear of them; " +
			"set network.peers or give --peer")
	}
	if !n.store.IsShared() { // in a shared store, an unknown peer may be another replica's
		return n.forgetFormerPeers(ctx)
	}
	self, err := n.ownID()
	if err != nil {
		return err
	}
	if err := n.store.AddReplica(ctx, self); err != nil {
		n.logger.Warn("could not record this replica's ID, so the others cannot speak for it as a source", "error", err)
	}
	return nil
}

// forgetFormerPeers drops what is pending on the word of a peer that is no longer configured. Being level
// with it and the place in its log rested on that, so they go first, in case it is configured again.
func (n *Node) forgetFormerPeers(ctx context.Context) error {
	former := map[string]bool{}
	for _, p := range n.store.Pending() {
		if p.Peer != "" && !slices.Contains(n.peerIDs, p.Peer) {
			former[p.Peer] = true
		}
	}
	for id := range former {
		times := n.store.LevelTimes(ctx)
		delete(times, id)
		err := errors.Join(
			n.store.SetPeerRecord(ctx, agesRecord, nil),
			n.store.SetLevelTimes(ctx, times),
			n.store.SetPeerCursor(ctx, id, ""),
		)
		if err != nil {
			return err
		}
	}
	return n.store.DropPending(ctx, func(p store.Pending) bool { return former[p.Peer] })
}

// savePeerState comes after the network has closed.
func (n *Node) savePeerState(network *exchange.Network) {
	ctx := context.Background()
	latest := network.LevelTimes()
	if len(latest) == 0 {
		return
	}
	wallTimes := map[string]time.Time{}
	maps.Copy(wallTimes, n.store.LevelTimes(ctx))
	maps.Copy(wallTimes, latest)
	_ = n.store.SetLevelTimes(ctx, wallTimes)

	times := freshness.Times{Peers: map[string]time.Time{}, Sources: map[string]time.Time{}}
	maps.Copy(times.Peers, n.saved.Peers)
	maps.Copy(times.Peers, latest)
	for _, id := range *n.sourceIDs.Load() {
		times.Sources[id] = n.levelWith(id)
	}
	if data, err := n.clock.Save(times); err == nil {
		_ = n.store.SetPeerRecord(ctx, agesRecord, data)
	}
}
