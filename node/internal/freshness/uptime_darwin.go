package freshness

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

var bootID = sync.OnceValue(func() string {
	id, _ := unix.Sysctl("kern.bootsessionuuid") // empty if it fails
	return id
})

func readUptime() (boot string, uptime time.Duration) {
	var now unix.Timespec
	if unix.ClockGettime(unix.CLOCK_MONOTONIC_RAW, &now) != nil { // on this system it runs during sleep
		return "", 0
	}
	return bootID(), time.Duration(now.Nano())
}
