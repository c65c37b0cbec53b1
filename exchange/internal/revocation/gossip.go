package exchange

import (
	"context"
	"time"

	"github.com/ipfs/go-cid"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	revocationTopic = "/cacaonode/revocations/1"
	largestGossip   = 256 << 10
	gossipQueue     = 256
	noticePause     = 20 * time.Millisecond
)

// gossip carries two kinds of message. A bundle is a revocation, which is passed on once it is stored.
// An empty message is a notice that the sender's log has grown, and goes one hop. Notices cover what
// bundles cannot: one that is too large, and one that was dropped as a stranger's and then, coming
// again from a configured peer, as a duplicate.
type gossip struct {
	network *Network
	topic   *pubsub.Topic
	bundles chan cid.Cid
	notice  chan struct{}
}

func (n *Network) startGossip() error {
	g := &gossip{network: n, bundles: make(chan cid.Cid, gossipQueue), notice: make(chan struct{}, 1)}
	router, err := pubsub.NewGossipSub(n.ctx, n.host, pubsub.WithFloodPublish(true), pubsub.WithMaxMessageSize(2*largestGossip))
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
	n.gossip = g
	n.goTask(g.publish)
	n.goTask(func() {
		for joined, err := joins.NextPeerEvent(n.ctx); err == nil; joined, err = joins.NextPeerEvent(n.ctx) {
			if joined.Type == pubsub.PeerJoin {
				signal(g.notice) // it may have read the log just before an entry that it could not yet hear of
			}
		}
	})
	return nil
}

// Revoked tells the peers that the ledger has grown, and sends some of its revocations whole. It does not wait.
func (n *Network) Revoked(whole []cid.Cid) {
	if n.gossip == nil {
		return
	}
	for _, c := range whole {
		if n.gossip.mayShareBundles() {
			select {
			case n.gossip.bundles <- c:
			default: // the notice covers it
			}
		}
	}
	signal(n.gossip.notice)
}

// mayShareBundles is false when only some peers may fetch, since anyone can subscribe to a topic.
func (g *gossip) mayShareBundles() bool { return len(g.network.allowed) == 0 }

func (g *gossip) publish() {
	n := g.network
	for {
		var message []byte
		select {
		case c := <-g.bundles:
			bundle, err := n.options.Ledger.Bundle(n.ctx, c)
			if message = bundle; err != nil || len(bundle) > largestGossip {
				continue
			}
		case <-g.notice:
		case <-n.ctx.Done():
			return
		}
		if err := g.topic.Publish(n.ctx, message); err != nil && n.ctx.Err() == nil {
			n.options.Logger.Warn("could not gossip a revocation; peers will get it when they catch up", "error", err)
		}
		if message == nil && len(g.bundles) == 0 {
			n.sleep(noticePause)
		}
	}
}

func (g *gossip) validate(ctx context.Context, from peer.ID, message *pubsub.Message) pubsub.ValidationResult {
	n := g.network
	if from == n.host.ID() {
		return pubsub.ValidationAccept
	}
	if len(message.Data) == 0 {
		n.syncer.catchUp(from)
		return pubsub.ValidationIgnore
	}
	switch receipt := n.options.Ledger.Receive(ctx, message.Data, n.isConfigured(from)); {
	case receipt == Stored && g.mayShareBundles():
		return pubsub.ValidationAccept
	case receipt == Refused:
		return pubsub.ValidationReject
	}
	return pubsub.ValidationIgnore
}
