//go:build linux || darwin || freebsd

package store

import "syscall"

func freeSpace(folder string) (bytes int64, known bool) {
	var stat syscall.Statfs_t
	if err := syscall.Statfs(folder, &stat); err != nil || stat.Blocks == 0 {
		return 0, false
	}
	return int64(stat.Bavail) * int64(stat.Bsize), true //nolint:unconvert // The types differ between systems.
}
