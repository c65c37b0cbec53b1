// Package eddsa is the one Ed25519 check that every suite uses.
package eddsa

import (
	"encoding/hex"
	"slices"
	"strings"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/cache"
)

// These options accept exactly what crypto/ed25519 accepts, in less time. Batches are not used: the
// batch equation multiplies by the cofactor, so it passes signatures that a single check refuses.
var options = &ed25519.Options{Verify: ed25519.VerifyOptionsStdLib}

// Verify reports whether key signed text.
func Verify(key, text, signature []byte) bool {
	return len(key) == ed25519.PublicKeySize && ed25519.VerifyWithOptions(key, text, signature, options)
}

var recentKeys = cache.NewVerifier(cache.NewLRUCache(1024))

// VerifyFrequent is Verify for a key that will likely sign again soon, whose point it keeps unpacked.
func VerifyFrequent(key, text, signature []byte) bool {
	return len(key) == ed25519.PublicKeySize && recentKeys.VerifyWithOptions(key, text, signature, options)
}

// SmallOrderKeys returns every spelling of the eight points of small order. A signature for one needs no secret.
func SmallOrderKeys() (keys [][]byte) {
	zeros, ones := strings.Repeat("00", 30), strings.Repeat("ff", 30)
	for _, y := range []string{
		"00" + zeros + "00", "01" + zeros + "00", "ec" + ones + "7f", // of order 4, 1 and 2
		"ed" + ones + "7f", "ee" + ones + "7f", // the first two again, past the modulus
		"26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05", "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
	} {
		key, _ := hex.DecodeString(y) // they are constants
		negated := slices.Clone(key)
		negated[len(key)-1] |= 0x80
		keys = append(keys, key, negated)
	}
	return keys
}
