// Package pacer gives the garbage collector a steady allowance, in place of Go's default of letting the
// heap double. $GOGC turns it off.
//
// A short command then never collects its garbage. If it did, the store's 20 MiB table would land on used
// memory and have to be cleared, page by page. And a large import does not double the buffers of the
// store's compaction, which hold no pointers and so cost the collector nothing.
//
// It imports almost nothing, so Go initialises it before the libraries whose start-up would collect.
package pacer

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	allowance    = 64 << 20 // of garbage between collections
	leastPercent = 15       // of the live heap, where that is more
	smallestHeap = 4 << 20  // the runtime paces as if at least this much were live
)

func init() {
	if os.Getenv("GOGC") == "" {
		pace(smallestHeap)
	}
}

// pace sets the allowance, and arranges to set it again after the next collection.
func pace(live uint64) {
	debug.SetGCPercent(max(leastPercent, int(100*allowance/max(live, smallestHeap))))
	runtime.AddCleanup(new([64]byte), func(struct{}) {
		sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		metrics.Read(sample)
		pace(sample[0].Value.Uint64())
	}, struct{}{})
}
