package httpsig

import (
	"bytes"
	"crypto/sha256"
	"crypto/sha512"
	"hash"
)

var digestAlgorithms = []struct {
	name string
	new  func() hash.Hash
}{{"sha-256", sha256.New}, {"sha-512", sha512.New}}

// Digest is a Content-Digest (RFC 9530). Write the body to it, then call [Digest.Check].
type Digest struct{ sums []statedSum }

type statedSum struct {
	hash.Hash
	name   string
	stated []byte
}

func parseDigest(lines []string) (*Digest, error) {
	if lines == nil {
		return nil, nil
	}
	dictionary, err := parseDictionary("Content-Digest", lines)
	if err != nil {
		return nil, errorf(BadDigest, "%s", err)
	}
	digest := &Digest{}
	for _, algorithm := range digestAlgorithms {
		if _, isStated := dictionary.Get(algorithm.name); isStated {
			stated, _ := bytesAt(dictionary, algorithm.name)
			sum := statedSum{algorithm.new(), algorithm.name, stated}
			if len(stated) != sum.Size() {
				return nil, errorf(BadDigest, "%s in Content-Digest must be %d bytes, as :BASE64:", sum.name, sum.Size())
			}
			digest.sums = append(digest.sums, sum)
		}
	}
	if digest.sums == nil {
		return nil, errorf(BadDigest, "Content-Digest has neither sha-256 nor sha-512")
	}
	return digest, nil
}

// Write never fails.
func (d *Digest) Write(data []byte) (int, error) {
	for _, sum := range d.sums {
		sum.Write(data)
	}
	return len(data), nil
}

// Check fails unless what was written has every hash that the header states.
func (d *Digest) Check() error {
	for _, sum := range d.sums {
		if !bytes.Equal(sum.Sum(nil), sum.stated) {
			return errorf(BadDigest, "the body does not have the %s that Content-Digest states", sum.name)
		}
	}
	return nil
}
