package bundle

import (
	"bytes"
	"hash/maphash"
	"sync/atomic"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// carIndex finds a CAR's blocks in place. It holds no pointers, so that a million blocks cost tens of
// megabytes and nothing to the collector.
type carIndex struct {
	input        *Input
	limit        int
	positions    map[fingerprint]int32
	sections     []section
	used         atomic.Int64
	hasUnreadEnd bool // a CARv2 ends in padding, or in an index that is cut off or of an unknown kind
}

type section struct {
	offset int64
	size   int32 // negated if it is over the limit
	flags  uint32
}

const (
	isUsed    = 1 << iota
	isListing // it lists tips, and is not one itself
	isExpanded
	isTip      // it is among the tips already
	isEnvelope // it may be a UCAN 1.0 token
)

// fingerprint stands for a CID. It is seeded afresh in each process, so no input can be made to collide.
type fingerprint [3]uint32

var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

func fingerprintOf(c cid.Cid) fingerprint {
	first, second := maphash.String(seeds[0], c.KeyString()), maphash.String(seeds[1], c.KeyString())
	return fingerprint{uint32(first), uint32(first >> 32), uint32(second)}
}

func newIndex(input *Input, limit int) *carIndex {
	return &carIndex{input: input, limit: limit, positions: map[fingerprint]int32{}}
}

// envelopeOpening is a list of two.
var envelopeOpening = []byte{0x82}

func sectionOf(offset int64, data []byte) section {
	s := section{offset: offset, size: int32(len(data))}
	if bytes.HasPrefix(data, archiveOpening) || bytes.HasPrefix(data, messageOpening) ||
		bytes.HasPrefix(data, backupOpening) || bytes.HasPrefix(data, pendingBackupOpening) {
		s.flags = isListing
	} else if bytes.HasPrefix(data, envelopeOpening) {
		s.flags = isEnvelope
	}
	return s
}

// add keeps the first of a block's copies.
func (x *carIndex) add(c cid.Cid, s section) {
	if x.find(c) == nil {
		x.positions[fingerprintOf(c)] = int32(len(x.sections))
		x.sections = append(x.sections, s)
	}
}

func (x *carIndex) find(c cid.Cid) *section {
	if at, ok := x.positions[fingerprintOf(c)]; ok {
		return &x.sections[at]
	}
	return nil
}

func (x *carIndex) use(s *section) {
	if s != nil && atomic.OrUint32(&s.flags, isUsed)&isUsed == 0 {
		x.used.Add(1)
	}
}

func (x *carIndex) get(c cid.Cid) (block chain.Block, found bool, err error) {
	s := x.find(c)
	if s == nil {
		return block, false, nil
	}
	x.use(s)
	block, err = x.block(c, s)
	return block, true, err
}

func (x *carIndex) blockTooLarge() *chain.Problem {
	return tooLarge("the size of the block", x.limit, "limits.block")
}

func (x *carIndex) block(c cid.Cid, s *section) (block chain.Block, err error) {
	if block.CID = c; s.size < 0 {
		block.Problem = x.blockTooLarge()
		return block, nil
	}
	block.Data, err = x.input.read(s.offset, int(s.size))
	return block, err
}
