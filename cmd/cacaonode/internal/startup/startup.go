// Package startup puts off the first garbage collection, so that a short command needs none. It imports
// almost nothing, so Go initialises it before the libraries whose own start-up would set one off. After
// one, the store's 20 MiB table would land on used memory and have to be cleared, page by page.
package startup

import (
	"runtime"
	"runtime/debug"
)

func init() {
	const at64MiB = 1600 // percent of the runtime's smallest goal
	usual := debug.SetGCPercent(at64MiB)
	runtime.AddCleanup(new([64]byte), func(percent int) { debug.SetGCPercent(percent) }, usual)
}
