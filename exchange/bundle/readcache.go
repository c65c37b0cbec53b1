package bundle

import (
	"io"
	"sync"
)

const windowSize, windowCount = 8 << 10, 127

// readCache keeps the parts of a file that were read last. Neighbouring tips usually have neighbouring
// blocks, and a system call for each would cost a tenth of its signature check.
type readCache [windowCount]struct {
	mutex  sync.Mutex
	number int64
	data   []byte
}

// fill reads into data if it lies within one window, and reports whether it did.
func (w *readCache) fill(data []byte, offset int64, file io.ReaderAt) bool {
	number, start := offset/windowSize, int(offset%windowSize)
	if start+len(data) > windowSize {
		return false
	}
	window := &w[number%windowCount]
	window.mutex.Lock()
	defer window.mutex.Unlock()
	if window.data == nil || window.number != number {
		if window.data == nil {
			window.data = make([]byte, windowSize)
		}
		size, _ := file.ReadAt(window.data[:windowSize], number*windowSize) // if it falls short, the caller's own read says why
		window.number, window.data = number, window.data[:size]
	}
	return start <= len(window.data) && copy(data, window.data[start:]) == len(data)
}
