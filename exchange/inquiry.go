package exchange

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
)

// inquiryTimeout bounds what a slow peer adds to a verdict that needs nothing else from it.
const inquiryTimeout = 2 * time.Second

// Inquire asks whether any of the keys is revoked, and hands each bundle that it gets to take. It asks
// the peers that supplied blocks and, with named set, the session's configured and given ones too.
// Gossip alone would miss a revocation that was made before this node held its target.
func (s *Session) Inquire(ctx context.Context, keys []chain.SignedKey, named bool, take func(bundle []byte)) {
	about := make([][]byte, len(keys))
	for i := range keys {
		about[i] = keys[i][:]
	}
	var taking sync.Mutex
	s.converse(ctx, named, func(w *wire) error {
		listed, err := w.ask(question{About: about})
		for _, c := range listed.About[:min(len(listed.About), len(keys))] {
			var got answer
			if got, err = w.ask(question{Get: &c}); err != nil {
				break
			}
			taking.Lock()
			take(got.Bundle)
			taking.Unlock()
		}
		return err
	})
}

// Offer hands revocation bundles to the session's peers, for a node that will not stay to gossip.
func (s *Session) Offer(ctx context.Context, bundles [][]byte) {
	s.converse(ctx, true, func(w *wire) (err error) {
		for i := 0; i < len(bundles) && err == nil; i++ {
			_, err = w.ask(question{Offer: bundles[i]})
		}
		return err
	})
}

// converse talks to each peer that speaks the revocation protocol, all at once.
func (s *Session) converse(ctx context.Context, named bool, talk func(*wire) error) {
	n := s.network
	ctx, cancel := context.WithTimeout(ctx, inquiryTimeout)
	defer cancel()
	var peers []peer.AddrInfo
	if named {
		peers = slices.Clone(s.named)
	}
	for _, id := range s.suppliers {
		if !slices.ContainsFunc(peers, func(p peer.AddrInfo) bool { return p.ID == id }) {
			peers = append(peers, peer.AddrInfo{ID: id})
		}
	}
	var talks sync.WaitGroup
	defer talks.Wait()
	for _, info := range peers {
		talks.Go(func() {
			// Dialling a connected peer only waits until it has said which protocols it speaks.
			if n.dial(ctx, info) != nil || !n.speaks(info.ID, revocationProtocol) {
				return
			}
			w, err := n.openWire(ctx, info.ID)
			if err == nil {
				defer w.close()
				err = talk(w)
			}
			if err != nil {
				n.options.Logger.Warn("a peer did not answer about revocations", "peer", info.ID, "error", err)
			}
		})
	}
}
