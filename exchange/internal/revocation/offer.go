package revocation

import (
	"cmp"
	"context"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
)

// Offer hands bundles to a connected peer, and returns how many of them it has made its own.
func (e *Exchange) Offer(ctx context.Context, id peer.ID, bundles [][]byte) (taken int, err error) {
	hasDigests := e.DialectOf(id) == Digests
	w, err := e.remote(id).open(ctx, LogProtocol)
	if err != nil {
		return 0, err
	}
	defer w.close()
	// Its answer to an offer does not tell "known already" from "not wanted", so ask about each target.
	var questions []question
	var offers []int // by question
	lacking := map[int]bool{}
	var unsendable error
	for i, bundle := range bundles {
		if len(bundle) > LargestBundle {
			unsendable = errBundleTooLarge
			continue
		}
		keys := map[cid.Cid][]chain.SignedKey{}
		for _, effect := range PossibleEffects(bundle) {
			keys[effect.Target] = append(keys[effect.Target], effect.Key)
		}
		questions, offers, lacking[i] = append(questions, question{Offer: bundle}), append(offers, i), true
		for _, keys := range keys {
			q := question{About: bytesOf(keys)}
			if hasDigests { // that answer would count one that it has only cached
				q = question{Claims: q.About}
			}
			questions, offers = append(questions, q), append(offers, i)
		}
	}
	answered := 0
	err = w.askEach(questions, func(a answer) {
		if i := offers[answered]; questions[answered].Offer != nil {
			lacking[i] = false
		} else if len(a.About)+len(a.Effects) == 0 {
			lacking[i] = true
		}
		answered++
	})
	if err != nil {
		lacking[offers[answered]] = true
	}
	for _, lacks := range lacking {
		if !lacks {
			taken++
		}
	}
	return taken, cmp.Or(err, unsendable)
}
