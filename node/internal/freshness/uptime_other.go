//go:build !linux && !darwin

package freshness

import "time"

// readUptime knows no boot here, so no age outlasts a process.
func readUptime() (boot string, uptime time.Duration) { return "", 0 }
