package revocation

import (
	"slices"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/network"

	"github.com/cacaonode/cacaonode/chain"
)

const (
	bundleBytes = 1 << 20 // in one answer, unless its first bundle has more
	mostTraced  = 4096
	mostTips    = 256
	traceWait   = 100 * time.Millisecond
)

func (e *Exchange) serve(stream network.Stream) {
	started := e.Go(func() {
		r := e.remote(stream.Conn().RemotePeer())
		w := r.newWire(e.ctx, stream, largestStrangerQuestion)
		defer w.close()
		for {
			q, err := receive[question](w)
			if err != nil {
				return
			}
			a, err := r.answer(q)
			if err != nil {
				a = answer{Failed: true}
			}
			if send(w, a) != nil {
				return
			}
		}
	})
	if !started {
		_ = stream.Reset()
	}
}

func (r *remote) answer(q question) (a answer, err error) {
	switch {
	case q.Offer != nil:
		receipt := r.Ledger.Receive(r.ctx, q.Offer, r.isConfigured)
		if receipt == Deferred && r.isConfigured {
			r.keepOffered(q.Offer)
		}
		a.Failed = receipt == Deferred || receipt == Refused
	case q.Notice != nil || q.Compare:
		r.handleNotice(q)
	case !r.MayFetch(r.id): // a bundle holds tokens
		err = errPeerFailed
	case r.Ledger.Sync(r.ctx) != nil:
		err = errPeerFailed
	case q.After != nil:
		a.Entries, err = r.Ledger.After(r.ctx, *q.After, logPage)
	case q.Get != nil:
		a.Bundle, err = r.Ledger.Bundle(r.ctx, *q.Get)
	case q.Summary || q.Parts != nil || q.List != nil:
		return r.describeSet(q)
	case q.Bundles != nil:
		a.Bundles = r.bundles(q.Bundles)
	case q.Claims != nil:
		var given *report
		if q.Report != nil { // first, so that the claims are no older than the ages
			given = &report{Ages: r.agesForClaims()}
		}
		a = r.claims(keysIn(q.Claims))
		a.Report = given
	case q.Trace != nil:
		return r.trace(q.Trace)
	default:
		a.About, err = r.Ledger.About(r.ctx, keysIn(q.About))
	}
	return a, err
}

// keepOffered makes a bundle that could not be taken pending, as if the peer had named it.
func (r *remote) keepOffered(bundle []byte) {
	effects := PossibleEffects(bundle)
	r.withLock(func() {
		for _, effect := range effects {
			r.addPending(effect)
		}
	})
	if len(effects) > 0 {
		r.savePending([]cid.Cid{effects[0].By})
	}
}

func (r *remote) describeSet(q question) (a answer, err error) {
	if !r.HasDigests || len(q.Parts) > fanOut || slices.ContainsFunc(q.Parts, span.isLeaf) ||
		slices.ContainsFunc(q.List, func(s span) bool { return !s.isLeaf() || s >= spanCount }) {
		return a, errMalformed
	}
	if q.Summary {
		r.withLock(func() { r.wantsNotices = true })
		if q.Report != nil {
			a.Report = r.reportOnSelf(*q.Report)
		} else if err := r.refuseWhileBehind(); err != nil {
			return a, err
		}
	}
	r.refresh()
	r.withLock(func() {
		if q.Summary {
			a.Summaries = []summary{r.set.summary(wholeSet)}
		}
		for _, of := range q.Parts {
			for i := range fanOut {
				a.Summaries = append(a.Summaries, r.set.summary(of.part(i)))
			}
		}
		for _, leaf := range q.List {
			if len(a.Effects) > 4*listedAtOnce { // room for what has come since the summaries
				err = errMalformed
				return
			}
			for _, m := range r.set.leaves[leaf-firstLeaf] {
				a.Effects = append(a.Effects, effect(m.effect))
			}
		}
	})
	return a, err
}

func (r *remote) bundles(revocations []cid.Cid) (bundles [][]byte) {
	for i, size := 0, 0; i < min(len(revocations), batchSize); i++ {
		bundle, _ := r.Ledger.Bundle(r.ctx, revocations[i]) // one that is lost must not hold up the others
		if size += len(bundle); size > bundleBytes && i > 0 {
			break
		}
		bundles = append(bundles, bundle)
	}
	return bundles
}

// claims includes what is pending here, since this node would not call such a chain valid itself.
func (r *remote) claims(keys []chain.SignedKey) (a answer) {
	const patience = 200 * time.Millisecond // being behind is usually over in a few round trips
	a.Behind = r.waitWhile(patience, r.isBehindAnother)
	for _, key := range keys { // pending ones first, or one stored meanwhile would be in neither list
		for _, holder := range r.HoldersAgainst(key, cid.Undef) {
			a.Others = append(a.Others, effect{By: holder.Revocation, Key: key})
		}
	}
	for _, claim := range r.Ledger.Claims(keys) {
		if claim.IsOwn {
			a.Effects = append(a.Effects, effect(claim.Revocation))
		} else {
			a.Others = append(a.Others, effect(claim.Revocation))
		}
	}
	return a
}

// trace costs signature checks, so under load it vouches for nothing, and the asker goes link by link.
func (r *remote) trace(tips []cid.Cid) (answer, error) {
	select {
	case r.traceSlots <- struct{}{}:
		defer func() { <-r.traceSlots }()
	case <-time.After(traceWait):
		return answer{}, nil
	}
	tokens, keys, err := r.Ledger.Trace(r.ctx, tips[:min(len(tips), mostTips)], mostTraced)
	if err != nil {
		return answer{}, nil // the asker then falls back to asking for claims
	}
	a := r.claims(keys)
	if a.Tokens = tokens; !a.Behind {
		a.Keys = bytesOf(keys)
	}
	return a, nil
}
