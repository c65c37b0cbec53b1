//go:build !unix

package cost

import "time"

var start = time.Now()

// cpuTime makes do with the clock.
func cpuTime() time.Duration { return time.Since(start) }
