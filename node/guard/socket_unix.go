//go:build linux || darwin

package guard

import (
	"net"

	"golang.org/x/sys/unix"
)

// limitUnsent keeps the kernel from taking megabytes of an answer ahead of a slow caller. Those could not be
// held back after a revocation, and while they drained the caller would seem to have stopped reading.
func limitUnsent(connection net.Conn) {
	const mostUnsent = 64 << 10
	tcp, isTCP := connection.(*net.TCPConn)
	if !isTCP {
		return
	}
	// If any of this fails, the connection only works as it does on other systems.
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(socket uintptr) {
			_ = unix.SetsockoptInt(int(socket), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, mostUnsent)
		})
	}
}
