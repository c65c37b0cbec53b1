//go:build linux || darwin

package guard

import (
	"net"

	"golang.org/x/sys/unix"
)

// limitUnsent keeps the kernel from taking megabytes of an answer ahead of a slow caller. Those could not be
// held back after a revocation, and while they drained the caller would seem to have stopped reading.
// It reports whether it could.
func limitUnsent(connection net.Conn) bool {
	const mostUnsent = 64 << 10
	tcp, isTCP := connection.(*net.TCPConn)
	if !isTCP {
		return false
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return false
	}
	var optionErr error
	err = raw.Control(func(socket uintptr) {
		optionErr = unix.SetsockoptInt(int(socket), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, mostUnsent)
	})
	return err == nil && optionErr == nil
}
