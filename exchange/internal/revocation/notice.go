package revocation

import (
	"slices"

	"github.com/cacaonode/cacaonode/chain"
)

const noticeSize, mostUnsent = 2048, 1 << 16

// queueNotice leaves out what the peer itself named. It needs the mutex.
func (r *remote) queueNotice(effects []chain.Revocation) {
	for _, effect := range effects {
		if r.pending[effect.By] == nil {
			r.unsent = append(r.unsent, effect)
		}
	}
	if len(r.unsent) > mostUnsent {
		r.unsent, r.hasOverflow = slices.Clone(r.unsent[len(r.unsent)-noticeSize:]), true
	}
	if len(r.unsent) > 0 {
		r.notifying.wake()
	}
}

// notify names the newest revocations first.
func (r *remote) notify() {
	var q question
	r.withLock(func() {
		cut := max(len(r.unsent)-noticeSize, 0)
		q = question{Notice: toWire(r.unsent[cut:]), Compare: r.hasOverflow}
		if r.unsent, r.hasOverflow = r.unsent[:cut], false; cut > 0 {
			r.notifying.wake()
		} else {
			r.unsent = nil
		}
	})
	if q.Notice == nil && !q.Compare {
		return
	}
	if _, err := r.ask(r.ctx, DigestProtocol, q); err != nil {
		r.withLock(func() { r.unsent, r.hasOverflow = nil, true })
		if r.sleep(retryPause); r.isConnected() && r.DialectOf(r.id) == Digests { // else it compares when it is back
			r.notifying.wake()
		}
	}
}

// handleNotice makes a notice's revocations pending before it answers.
func (r *remote) handleNotice(q question) {
	effects := effectsIn(q.Notice)
	isAllKept := true
	r.withLock(func() {
		for _, effect := range effects {
			if !r.set.has(effect) {
				isAllKept = r.addPending(effect) != nil && isAllKept
				r.prioritize(effect.By)
			}
		}
	})
	if q.Compare || !isAllKept {
		r.levelling.wake()
	}
}
