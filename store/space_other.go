//go:build !(linux || darwin || freebsd)

package store

// freeSpace is not measured here, so a full disk shows as a failed write.
func freeSpace(string) (bytes int64, known bool) { return 0, false }
