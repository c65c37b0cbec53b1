package kit

import (
	"bytes"
	"compress/gzip"
)

// Gzipped compresses bytes or text.
func Gzipped[T []byte | string](data T) T {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	Must(w.Write([]byte(data)))
	Must(0, w.Close())
	return T(packed.Bytes())
}
