// Package eddsa is the one Ed25519 check that every suite uses.
package eddsa

import "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

// These options accept exactly what crypto/ed25519 accepts, in less time. Batches are not used: the
// batch equation multiplies by the cofactor, so it passes signatures that a single check refuses.
var options = &ed25519.Options{Verify: ed25519.VerifyOptionsStdLib}

// Verify reports whether key signed text.
func Verify(key, text, signature []byte) bool {
	return len(key) == ed25519.PublicKeySize && ed25519.VerifyWithOptions(key, text, signature, options)
}
