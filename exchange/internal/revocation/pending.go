package revocation

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// What is remembered of strangers, in revocations that they have named.
const mostPendingPerStranger, mostPendingOfStrangers = 1 << 15, 1 << 17

// pendingRevocation is a pending revocation.
type pendingRevocation struct {
	effects    []chain.Revocation // as far as they are known
	isRecorded bool               // in the ledger
	isTried    bool
	isFresh    bool
}

// addPending makes an effect pending, with the mutex held. It returns nil for a stranger's that there is no room for.
func (r *remote) addPending(effect chain.Revocation) *pendingRevocation {
	p := r.pending[effect.By]
	if p != nil && slices.Contains(p.effects, effect) {
		return p
	}
	if !r.isConfigured {
		if r.isGone || r.pendingEffects >= mostPendingPerStranger || r.strangerEffects >= mostPendingOfStrangers {
			return nil
		}
		r.strangerEffects++
	}
	if r.pendingEffects++; p == nil {
		p = &pendingRevocation{}
		r.pending[effect.By] = p
	}
	if p.effects, p.isRecorded = append(p.effects, effect), false; effect.Key != (chain.SignedKey{}) {
		r.byKey[effect.Key] = append(r.byKey[effect.Key], effect.By)
	}
	if effect.Target.Defined() {
		r.byTarget[effect.Target] = append(r.byTarget[effect.Target], effect.By)
	}
	return p
}

// removePending needs the mutex.
func (r *remote) removePending(by cid.Cid) {
	p := r.pending[by]
	if p == nil {
		return
	}
	delete(r.pending, by)
	if r.pendingEffects -= len(p.effects); !r.isConfigured {
		r.strangerEffects -= len(p.effects)
	}
	for _, effect := range p.effects {
		removeFromIndex(r.byKey, effect.Key, by)
		removeFromIndex(r.byTarget, effect.Target, by)
	}
}

func removeFromIndex[K comparable](lists map[K][]cid.Cid, key K, by cid.Cid) {
	if lists[key] = slices.DeleteFunc(lists[key], by.Equals); len(lists[key]) == 0 {
		delete(lists, key)
	}
}

func (r *remote) effectsOf(by cid.Cid) []chain.Revocation {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	if p := r.pending[by]; p != nil {
		return p.effects
	}
	return nil
}

func (r *remote) stillPending(revocations []cid.Cid) []cid.Cid {
	return slices.DeleteFunc(slices.Clone(revocations), func(by cid.Cid) bool { return r.effectsOf(by) == nil })
}

// savePending writes down those of a configured peer's revocations that are still pending, so that a restart
// does not forget them. It reports whether any is.
func (r *remote) savePending(revocations []cid.Cid) (isAnyPending bool) {
	left := map[*pendingRevocation]int{} // with its number of effects
	var effects []chain.Revocation
	r.withLock(func() {
		for _, by := range revocations {
			if p := r.pending[by]; p != nil {
				if isAnyPending, p.isTried = true, true; !p.isRecorded && r.isConfigured {
					left[p], effects = len(p.effects), append(effects, p.effects...)
				}
			}
		}
	})
	if len(left) > 0 && r.Ledger.AddPending(context.WithoutCancel(r.ctx), r.id.String(), effects) == nil { // else the next retry does it
		r.withLock(func() {
			for p, written := range left {
				p.isRecorded = written == len(p.effects)
			}
		})
	}
	return isAnyPending
}

// RecordPending writes down what configured peers named and the node had no time to try. Call it once the
// exchange's tasks have ended. Being level rests on what is pending, so it is forgotten where the next run
// would not know of that.
func (e *Exchange) RecordPending() {
	for _, r := range e.configured {
		var named []cid.Cid
		r.withLock(func() { named = slices.Collect(maps.Keys(r.pending)) })
		r.savePending(named)
		hasUnrecorded := r.hasUnrecorded()
		r.withLock(func() {
			if hasUnrecorded || len(r.relayed.via) > 0 {
				r.levelAt = time.Time{}
				clear(e.levelWith)
			}
		})
	}
}

func (r *remote) hasUnrecorded() bool {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	for _, p := range r.pending {
		if !p.isRecorded {
			return true
		}
	}
	return false
}
