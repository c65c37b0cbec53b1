package guard

import "time"

// SetLongestStall must come before the first request.
func (g *Guard) SetLongestStall(limit time.Duration) { g.watcher.longestStall = limit }

func (g *Guard) ArrivingOnDisk() (uploads int, held int64) {
	g.budgets.disk.mutex.Lock()
	defer g.budgets.disk.mutex.Unlock()
	for share := range g.budgets.disk.arriving {
		held += share.held
	}
	return len(g.budgets.disk.arriving), held
}

// Look is one of the watcher's rounds, for a node that is current. No other may be running.
func (g *Guard) Look() { g.watcher.round(g.watcher.openAnswers(), false) }

// StopWatching must come before the first request.
func (g *Guard) StopWatching() { g.watcher.isRunning = true }
