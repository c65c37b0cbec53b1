package revocation

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/cacaonode/cacaonode/chain"
)

// A set is cut into spans by the first bits of its effects' hashes: the whole has 64 parts, and each of those
// has 64 leaves. A span's parts are numbered from 64 times its own number, plus one.
type span uint16

const (
	fanOut         = 64
	wholeSet  span = 0
	firstLeaf span = 1 + fanOut
	spanCount      = 1 + fanOut + fanOut*fanOut
)

func (s span) isLeaf() bool    { return s >= firstLeaf }
func (s span) part(i int) span { return s*fanOut + 1 + span(i) }
func (s span) parent() span    { return (s - 1) / fanOut }

// digest is the SHA-256 of a leaf's hashes in order, or of another span's parts' digests. An empty span's is zero.
type digest [sha256.Size]byte

type summary struct {
	Count  int    `json:"count"`
	Digest digest `json:"digest,omitzero"`
}

// member is an effect. Its hash is the SHA-256 of its key and its revocation's CID; the target is only a hint.
type member struct {
	hash   digest
	effect chain.Revocation
}

func hashOf(effect chain.Revocation) digest {
	return sha256.Sum256(append(append(make([]byte, 0, 128), effect.Key[:]...), effect.By.KeyString()...))
}

func leafOf(hash digest) span { return firstLeaf + span(binary.BigEndian.Uint16(hash[:])>>4) }

// set is the effects of a node's own revocations. Digests are computed when read, so that needs the write lock.
type set struct {
	added     int // how much of the ledger's list it has taken in
	leaves    [spanCount - firstLeaf][]member
	summaries [spanCount]summary
	isStale   [spanCount]bool
}

func (s *set) find(hash digest) (at int, found bool) {
	return slices.BinarySearchFunc(s.leaves[leafOf(hash)-firstLeaf], hash, func(m member, hash digest) int { return bytes.Compare(m.hash[:], hash[:]) })
}

func (s *set) has(effect chain.Revocation) bool {
	_, found := s.find(hashOf(effect))
	return found
}

func (s *set) count() int { return s.summaries[wholeSet].Count }

func (s *set) add(effects []chain.Revocation) {
	s.added += len(effects)
	for _, effect := range effects {
		s.insert(member{hashOf(effect), effect})
	}
}

func (s *set) insert(m member) {
	if at, found := s.find(m.hash); !found {
		leaf := leafOf(m.hash)
		s.leaves[leaf-firstLeaf] = slices.Insert(s.leaves[leaf-firstLeaf], at, m)
		s.recount(leaf, 1)
	}
}

// remove is only for a copy: a node's own set never shrinks.
func (s *set) remove(m member) {
	if at, found := s.find(m.hash); found {
		leaf := leafOf(m.hash)
		s.leaves[leaf-firstLeaf] = slices.Delete(s.leaves[leaf-firstLeaf], at, at+1)
		s.recount(leaf, -1)
	}
}

func (s *set) recount(leaf span, change int) {
	for _, changed := range []span{leaf, leaf.parent(), wholeSet} {
		s.summaries[changed].Count += change
		s.isStale[changed] = true
	}
}

func (s *set) summary(of span) summary {
	if s.summaries[of].Count == 0 {
		return summary{}
	}
	if s.isStale[of] {
		hash := sha256.New()
		if of.isLeaf() {
			for _, m := range s.leaves[of-firstLeaf] {
				hash.Write(m.hash[:])
			}
		}
		for i := 0; i < fanOut && !of.isLeaf(); i++ {
			part := s.summary(of.part(i))
			hash.Write(part.Digest[:])
		}
		s.summaries[of].Digest, s.isStale[of] = digest(hash.Sum(nil)), false
	}
	return s.summaries[of]
}
