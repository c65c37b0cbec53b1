package revocation

import (
	"sync"
	"time"
)

// worker runs one kind of work for a peer, one run at a time.
type worker struct {
	remote *remote
	work   func()

	mutex                 sync.Mutex
	isRunning, mustRepeat bool
}

// wake sees that a run starts after this call.
func (l *worker) wake() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.mustRepeat = true; !l.isRunning {
		l.isRunning = l.remote.Go(func() {
			for l.next() {
				l.run()
			}
		})
	}
}

func (l *worker) next() bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.isRunning, l.mustRepeat = l.mustRepeat && l.remote.ctx.Err() == nil, false
	return l.isRunning
}

func (l *worker) run() {
	const strangerPause = 20 * time.Millisecond // so that one cannot keep the node busy
	// A stranger may have configured this node, and then relies on its notices. Silent ones must not hold those up.
	if r := l.remote; !r.isConfigured && l != &r.notifying {
		select {
		case r.strangerSlots <- struct{}{}:
		case <-r.ctx.Done():
			return
		}
		defer r.sleep(strangerPause)
		defer func() { <-r.strangerSlots }()
	}
	l.work()
}
