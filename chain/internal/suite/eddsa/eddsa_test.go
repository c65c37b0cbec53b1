package eddsa

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha512"
	"encoding/hex"
	"slices"
	"testing"

	"filippo.io/edwards25519"
)

func must[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

func scalarOf(parts ...[]byte) *edwards25519.Scalar {
	hash := sha512.Sum512(slices.Concat(parts...))
	return must(edwards25519.NewScalar().SetUniformBytes(hash[:]))
}

// encodings returns the points of small order, and each of them added to scalar times the base.
func encodings(scalar *edwards25519.Scalar) (small, mixed [][]byte) {
	order8 := must(new(edwards25519.Point).SetBytes(must(hex.DecodeString("26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"))))
	torsion, prime := edwards25519.NewIdentityPoint(), new(edwards25519.Point).ScalarBaseMult(scalar)
	for range 8 {
		small, mixed = append(small, torsion.Bytes()), append(mixed, new(edwards25519.Point).Add(prime, torsion).Bytes())
		torsion.Add(torsion, order8)
	}
	// The same points, spelled with y past the modulus or with a negative zero as x.
	for _, low := range []byte{0xec, 0xed, 0xee} {
		for _, high := range []byte{0x7f, 0xff} {
			small = append(small, slices.Concat([]byte{low}, bytes.Repeat([]byte{0xff}, 30), []byte{high}))
		}
	}
	return append(small, slices.Concat([]byte{1}, make([]byte, 30), []byte{0x80})), mixed
}

// plusOrder returns s + L, the same scalar spelled out of range.
func plusOrder(s []byte) []byte {
	order, sum, carry := must(hex.DecodeString("edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010")), make([]byte, 32), 0
	for i := range sum {
		carry += int(s[i]) + int(order[i])
		sum[i], carry = byte(carry), carry>>8
	}
	return sum
}

// These are the cases on which Ed25519 libraries are known to disagree.
func TestAcceptsExactlyWhatTheStandardLibraryDoes(t *testing.T) {
	secret, nonce, zero := scalarOf([]byte("secret")), scalarOf([]byte("nonce")), edwards25519.NewScalar()
	smallKeys, mixedKeys := encodings(secret)
	smallRs, mixedRs := encodings(nonce)
	answers := map[bool]int{}
	for a, keys := range map[*edwards25519.Scalar][][]byte{zero: smallKeys, secret: mixedKeys} {
		for r, commitments := range map[*edwards25519.Scalar][][]byte{zero: smallRs, nonce: mixedRs} {
			for _, key := range keys {
				for _, commitment := range commitments {
					for _, text := range [][]byte{{}, {1}, {2}, {3}} {
						s := edwards25519.NewScalar().MultiplyAdd(scalarOf(commitment, key, text), a, r).Bytes()
						for _, signature := range [][]byte{slices.Concat(commitment, s), slices.Concat(commitment, plusOrder(s)), commitment} {
							want := ed25519.Verify(key, text, signature)
							if answers[want]++; Verify(key, text, signature) != want || VerifyFrequent(key, text, signature) != want {
								t.Fatalf("key %x, text %x, signature %x: the standard library says %v", key, text, signature, want)
							}
						}
					}
				}
			}
		}
	}
	if answers[true] < 100 || answers[false] < 100 {
		t.Errorf("the cases are one-sided: %v", answers)
	}
}

func TestEveryKeyOfSmallOrderIsListed(t *testing.T) {
	want, _ := encodings(edwards25519.NewScalar())
	got := SmallOrderKeys()
	slices.SortFunc(want, bytes.Compare)
	if slices.SortFunc(got, bytes.Compare); !slices.EqualFunc(got, slices.CompactFunc(want, bytes.Equal), bytes.Equal) {
		t.Errorf("got %x", got)
	}
}
