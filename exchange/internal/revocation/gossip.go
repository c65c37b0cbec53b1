package revocation

import (
	"context"
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	revocationTopic = "/cacaonode/revocations/1"
	largestGossip   = 256 << 10
	gossipQueue     = 256
	gossipPause     = 20 * time.Millisecond
)

// gossip is how the first release hears of a revocation, and tells of one. A bundle is passed on once it is
// stored. An empty message says that the sender's log has grown, and goes one hop. Peers that level by
// digest get neither.
type gossip struct {
	*Exchange
	topic   *pubsub.Topic
	bundles chan cid.Cid
	grown   chan struct{}
}

func (e *Exchange) startGossip() error {
	g := &gossip{Exchange: e, bundles: make(chan cid.Cid, gossipQueue), grown: make(chan struct{}, 1)}
	router, err := pubsub.NewGossipSub(e.ctx, e.Host, pubsub.WithFloodPublish(true), pubsub.WithMaxMessageSize(2*largestGossip))
	if err != nil {
		return err
	}
	if err := router.RegisterTopicValidator(revocationTopic, g.validate, pubsub.WithValidatorConcurrency(strangersAtOnce)); err != nil {
		return err
	}
	if g.topic, err = router.Join(revocationTopic); err != nil {
		return err
	}
	joins, err := g.topic.EventHandler()
	if err != nil {
		return err
	}
	// The validator does the work, so there is no need to have messages delivered.
	if _, err := g.topic.Relay(); err != nil {
		return err
	}
	e.gossip = g
	e.Go(g.publish)
	e.Go(func() {
		for joined, err := joins.NextPeerEvent(e.ctx); err == nil; joined, err = joins.NextPeerEvent(e.ctx) {
			if joined.Type == pubsub.PeerJoin {
				g.announce(nil) // it may have read the log just before an entry that it could not yet hear of
			}
		}
	})
	return nil
}

func (g *gossip) announce(whole []cid.Cid) {
	for i := 0; i < len(whole) && !g.IsRestricted; i++ { // anyone can subscribe to a topic
		select {
		case g.bundles <- whole[i]:
		default: // the empty message covers it
		}
	}
	select {
	case g.grown <- struct{}{}:
	default:
	}
}

func (g *gossip) publish() {
	for {
		var revocation cid.Cid
		select {
		case revocation = <-g.bundles:
		case <-g.grown:
		case <-g.ctx.Done():
			return
		}
		if !slices.ContainsFunc(g.topic.ListPeers(), func(id peer.ID) bool { return g.DialectOf(id) != Digests }) {
			continue
		}
		var message []byte
		if revocation.Defined() {
			bundle, err := g.Ledger.Bundle(g.ctx, revocation)
			if message = bundle; err != nil || len(bundle) > largestGossip {
				continue
			}
		}
		if err := g.topic.Publish(g.ctx, message); err != nil && g.ctx.Err() == nil {
			g.Logger.Warn("could not gossip a revocation; peers will get it when they catch up", "error", err)
		}
		if message == nil && len(g.bundles) == 0 {
			g.sleep(gossipPause)
		}
	}
}

func (g *gossip) validate(ctx context.Context, from peer.ID, message *pubsub.Message) pubsub.ValidationResult {
	if from == g.Host.ID() {
		return pubsub.ValidationAccept
	}
	if g.DialectOf(from) == Digests {
		return pubsub.ValidationIgnore
	}
	r := g.remote(from)
	if len(message.Data) == 0 {
		r.levelling.wake()
		return pubsub.ValidationIgnore
	}
	switch receipt := g.Ledger.Receive(ctx, message.Data, r.isConfigured); {
	case receipt == Stored && !g.IsRestricted:
		return pubsub.ValidationAccept
	case receipt == Refused:
		return pubsub.ValidationReject
	}
	return pubsub.ValidationIgnore
}
