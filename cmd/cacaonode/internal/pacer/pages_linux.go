package pacer

import (
	"bytes"
	"os"
	"runtime"
	"runtime/debug"
	"syscall"
)

// startingHeap is about what the libraries allocate before main, most of it for boxo's gateway pages.
const startingHeap = 12 << 20

// fence is never touched. It ends the freed range, so that the store's table does not start there.
var fence []byte //nolint:unused // It only has to stay alive.

// useHugePages has the start of the heap backed by a few huge pages. In a virtual machine, faulting it in
// 4 KiB at a time takes a third of a short command's time.
func useHugePages() {
	if mode, _ := os.ReadFile("/sys/kernel/mm/transparent_hugepage/enabled"); !bytes.Contains(mode, []byte("[madvise]")) {
		return // they come unasked, or not at all
	}
	debug.SetGCPercent(-1)
	_ = syscall.Madvise(make([]byte, startingHeap), syscall.MADV_HUGEPAGE) // only advice
	fence = make([]byte, smallestHeap)
	runtime.GC() // frees the range for what comes next
}
