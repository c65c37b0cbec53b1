package revocation

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

const (
	batchSize     = 256
	batchesAtOnce = 4 // enough to keep the cores busy while the next ones travel
	// A retry may wait for an endpoint, so its batches are small.
	retryBatch, retriesInARound, strangerRetries = 16, 1024, 64
)

var errDeferred = errors.New("it may need an RPC endpoint or a higher limit, the peer may have lost it, or the disk may be full")

// takeAll makes a first attempt at pending revocations. What is left of a configured peer's is recorded.
func (r *remote) takeAll(named []cid.Cid) error {
	if len(named) == 0 {
		return nil
	}
	named = r.wantedNow(named, len(named))
	// Two peers with the same backlog then bring different parts of it.
	rand.Shuffle(len(named), func(i, j int) { named[i], named[j] = named[j], named[i] })
	err := inBatches(named, batchSize, func(batch []cid.Cid) error { return r.take(r.stillPending(batch), false) })
	if r.savePending(named) {
		r.retrying.wake()
	}
	return err
}

// inBatches stops at the first error.
func inBatches(cids []cid.Cid, size int, work func([]cid.Cid) error) (first error) {
	var mutex sync.Mutex
	next := func(err error) (batch []cid.Cid) {
		mutex.Lock()
		defer mutex.Unlock()
		if first = cmp.Or(first, err); first == nil {
			batch, cids = cids[:min(size, len(cids))], cids[min(size, len(cids)):]
		}
		return batch
	}
	var workers sync.WaitGroup
	for range min(batchesAtOnce, (len(cids)+size-1)/size) {
		workers.Go(func() {
			for batch := next(nil); len(batch) > 0; batch = next(work(batch)) {
			}
		})
	}
	workers.Wait()
	return first
}

// wantedNow returns, each once, up to so many of some revocations that are pending and wanted now.
func (r *remote) wantedNow(revocations []cid.Cid, limit int) (wanted []cid.Cid) {
	seen := cid.NewSet()
	for i := 0; i < len(revocations) && len(wanted) < limit; i++ {
		if by := revocations[i]; seen.Visit(by) {
			if effects := r.effectsOf(by); effects != nil && r.wants(by, effects) {
				wanted = append(wanted, by)
			}
		}
	}
	return wanted
}

// wants is true of all that a configured peer has, but of a stranger's only the first revocation of a held token.
func (r *remote) wants(by cid.Cid, effects []chain.Revocation) bool {
	if r.isConfigured {
		return true
	}
	entry, keys := LogEntry{CID: by}, map[cid.Cid][]chain.SignedKey{}
	for _, effect := range effects {
		if effect.Target.Defined() {
			keys[effect.Target] = append(keys[effect.Target], effect.Key)
		}
	}
	isNews := false
	for target, keys := range keys {
		entry.Targets = append(entry.Targets, target)
		isNews = isNews || !slices.ContainsFunc(r.Ledger.Claims(keys), func(c Claim) bool { return c.IsInForce })
	}
	wanted, _ := r.Ledger.Wants(r.ctx, entry, false) // it stays pending, and is asked about again
	return isNews && wanted
}

// take fetches bundles and hands them to the ledger. The error is for a peer that stopped answering.
func (r *remote) take(revocations []cid.Cid, askContracts bool) error {
	return r.fetch(r.ctx, revocations, func(revocations []cid.Cid, bundles [][]byte) {
		receipts := r.Ledger.Take(r.ctx, bundles, r.isConfigured, askContracts)
		byLog := r.DialectOf(r.id) == Log
		for i, by := range revocations {
			if p := readBundle(bundles[i]); p == nil || p.Roots()[0] != by { // the receipt is for something else
				receipts[i] = Deferred
			}
			var possible []chain.Revocation
			if receipts[i] != Stored && byLog {
				possible = PossibleEffects(bundles[i])
			}
			r.withLock(func() {
				// A configured peer that named a key is believed that far, whatever became of its proof.
				isJunk := receipts[i] == Refused && (byLog || !r.isConfigured) && r.pending[by] != nil && !r.pending[by].isRecorded
				if isJunk || receipts[i] == Stored || receipts[i] == Skipped && r.isConfigured {
					r.removePending(by)
				}
				for j := 0; j < len(possible) && r.pending[by] != nil && possible[j].By == by; j++ {
					r.addPending(possible[j])
				}
			})
		}
	})
}

// prioritize puts pending revocations on top of those to take first. It needs the mutex.
func (r *remote) prioritize(revocations ...cid.Cid) {
	for _, by := range revocations {
		if p := r.pending[by]; p != nil && !p.isFresh {
			p.isFresh, r.fresh = true, append(r.fresh, by)
			r.takingFresh.wake()
		}
	}
}

// takeFresh takes the newest first, so that one revocation does not wait behind a burst.
func (r *remote) takeFresh() {
	var newest []cid.Cid
	r.withLock(func() {
		cut := max(len(r.fresh)-batchSize*batchesAtOnce, 0)
		newest, r.fresh = slices.Clone(r.fresh[cut:]), r.fresh[:cut]
		for _, by := range newest {
			if p := r.pending[by]; p != nil {
				p.isFresh = false
			}
		}
		if cut > 0 {
			r.takingFresh.wake()
		}
	})
	_ = r.takeAll(newest) // they stay pending, and are tried again
}

// retry tries some of what is pending again, picked at random, this time asking contracts.
func (r *remote) retry() {
	var tried []cid.Cid
	r.withLock(func() {
		for by, p := range r.pending {
			if p.isTried || p.isRecorded || !r.isConfigured {
				tried = append(tried, by)
			}
		}
	})
	limit := strangerRetries
	if r.isConfigured {
		limit = retriesInARound
	}
	tried = r.wantedNow(tried, limit)
	err := inBatches(tried, retryBatch, func(batch []cid.Cid) error { return r.take(r.stillPending(batch), true) })
	if !r.isConfigured {
		return
	}
	if r.savePending(tried); r.ctx.Err() == nil {
		if left := len(r.stillPending(tried)); left > 0 {
			r.warn("a peer's revocation is pending, so the chains that it names are not valid", cmp.Or(err, errDeferred))
		} else if len(tried) == limit {
			r.retrying.wake()
		}
	}
	unproven, _ := r.Ledger.Unproven(r.ctx) // a store that fails could not take them either
	rand.Shuffle(len(unproven), func(i, j int) { unproven[i], unproven[j] = unproven[j], unproven[i] })
	_ = inBatches(unproven[:min(len(unproven), limit)], retryBatch, func(batch []cid.Cid) error { return r.take(batch, true) })
}
