package api

import (
	"context"
	"net/http"
)

// slotPool has an item for each slot that is taken.
type slotPool chan struct{}

func (p slotPool) tryTake() bool {
	select {
	case p <- struct{}{}:
		return true
	default:
		return false
	}
}

// takeSlot refuses work past the limit. A command waits its turn instead.
func (v *visit) takeSlot(ctx context.Context) error {
	working := v.server.working
	if v.isCommand() {
		select {
		case working <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		}
	} else if !working.tryTake() {
		return failf(http.StatusTooManyRequests, "%d requests are in progress, which is the limit (api.concurrent); try again", cap(working))
	}
	v.slot = working
	return nil
}

func (v *visit) releaseSlot() {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	<-v.slot
	v.slot = nil
}

// moveToWaiting trades a working slot for a waiting one, if there is one. The request keeps that to its end:
// coming back could fail after all its waiting, and many that timed out together would crowd out local work.
func (v *visit) moveToWaiting() bool {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	if v.slot != v.server.working {
		return true
	}
	if !v.server.waiting.tryTake() {
		return false
	}
	<-v.slot
	v.slot = v.server.waiting
	return true
}

func (v *visit) MayWait() error {
	if !v.decodesBetweenWaits {
		v.endDecoding()
	}
	if v.moveToWaiting() || v.isCommand() {
		return nil
	}
	v.mutex.Lock()
	defer v.mutex.Unlock()
	v.waitRefusal = failf(http.StatusTooManyRequests,
		"the answer needs a peer or an RPC endpoint, and %d requests are waiting, which is the limit (api.waiting); try again", cap(v.server.waiting))
	return v.waitRefusal
}

func (v *visit) WaitRefusal() error {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	return v.waitRefusal
}
