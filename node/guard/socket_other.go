//go:build !linux && !darwin

package guard

import "net"

// limitUnsent does nothing here, since the system has no option for it.
func limitUnsent(net.Conn) bool { return false }
