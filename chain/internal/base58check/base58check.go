// Package base58check reads and writes base58, with and without Bitcoin's checksum.
package base58check

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/mr-tron/base58"
)

// Plain decodes base58 that holds exactly size bytes and no checksum.
func Plain(text string, size int) ([]byte, error) {
	if len(text) <= 2*size { // decoding takes quadratic time
		if data, err := base58.Decode(text); err == nil && len(data) == size {
			return data, nil
		}
	}
	return nil, errors.New("not base58 of the right length")
}

// Checksum is the first four bytes of a double SHA-256.
func Checksum(data []byte) []byte {
	once := sha256.Sum256(data)
	twice := sha256.Sum256(once[:])
	return twice[:4]
}

// Encode writes a prefix, data and their checksum.
func Encode(prefix, data []byte) string {
	body := slices.Concat(prefix, data)
	return base58.Encode(append(body, Checksum(body)...))
}

// Decode returns the size bytes between a prefix and a good checksum.
func Decode(text string, prefix []byte, size int) ([]byte, error) {
	end := len(prefix) + size
	data, err := Plain(text, end+4)
	if err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(data, prefix) || !bytes.Equal(data[end:], Checksum(data[:end])) {
		return nil, errors.New("the prefix or checksum is wrong")
	}
	return data[len(prefix):end:end], nil
}
