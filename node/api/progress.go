package api

import (
	"net/http"
	"slices"
	"time"
)

// progressWriter lets an answer take any time, so long as its reader never stalls.
type progressWriter struct {
	http.ResponseWriter
	longestStall time.Duration
}

func (w progressWriter) Write(data []byte) (written int, err error) {
	const step = 32 << 10
	control := http.NewResponseController(w.ResponseWriter)
	for part := range slices.Chunk(data, step) {
		_ = control.SetWriteDeadline(time.Now().Add(w.longestStall)) // if the connection is gone, so says the write
		n, err := w.ResponseWriter.Write(part)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
