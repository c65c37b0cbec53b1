package revocation

import (
	"slices"

	"github.com/cacaonode/cacaonode/chain"
)

const noticeSize, mostUntold = 2048, 1 << 16

// queueNotice leaves out what the peer itself named. It needs the mutex.
func (r *remote) queueNotice(effects []chain.Revocation) {
	for _, effect := range effects {
		if r.pending[effect.By] == nil {
			r.untold = append(r.untold, effect)
		}
	}
	if len(r.untold) > mostUntold {
		r.untold, r.hasOverflow = slices.Clone(r.untold[len(r.untold)-noticeSize:]), true
	}
	if len(r.untold) > 0 {
		r.notifying.wake()
	}
}

// notify names the newest revocations first.
func (r *remote) notify() {
	var q question
	r.update(func() {
		cut := max(len(r.untold)-noticeSize, 0)
		q = question{Notice: onWire(r.untold[cut:]), Compare: r.hasOverflow}
		if r.untold, r.hasOverflow = r.untold[:cut], false; cut > 0 {
			r.notifying.wake()
		} else {
			r.untold = nil
		}
	})
	if q.Notice == nil && !q.Compare {
		return
	}
	if _, err := r.ask(r.ctx, DigestProtocol, q); err != nil {
		r.update(func() { r.untold, r.hasOverflow = nil, true })
		if r.sleep(retryPause); r.isConnected() && r.DialectOf(r.id) == Digests { // else it compares when it is back
			r.notifying.wake()
		}
	}
}

// hear makes a notice's revocations pending before it answers.
func (r *remote) hear(q question) {
	effects := effectsIn(q.Notice)
	isAllKept := true
	r.update(func() {
		for _, effect := range effects {
			if !r.set.has(effect) {
				isAllKept = r.expect(effect) != nil && isAllKept
				r.hurry(effect.By)
			}
		}
	})
	if q.Compare || !isAllKept {
		r.levelling.wake()
	}
}
