package bundle

import (
	"bytes"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-varint"

	"github.com/cacaonode/cacaonode/chain"
)

// smallInput is as much as is read into memory at once, to be sliced and not copied again.
const smallInput = 64 << 10

// A CARv1 header with one tip is these bytes, the length of the link, a zero, the CID, and then those.
const headerOpening, headerEnding = "\xa2\x65roots\x81\xd8\x2a\x58", "\x67version\x01"

// scanSmall indexes the usual presentation: a sound CARv1 in memory, with one tip. go-car takes a
// quarter of a signature check just to open one. Anything else is left to it, and so are all the errors.
func scanSmall(input *Input, limit int) (index *carIndex, tip cid.Cid, ok bool) {
	header, rest, ok := cutSection(input.data)
	link, opens := bytes.CutPrefix(header, []byte(headerOpening))
	link, ends := bytes.CutSuffix(link, []byte(headerEnding))
	if !ok || !opens || !ends || len(link) < 24 || int(link[0]) != len(link)-1 || link[1] != 0 {
		return nil, cid.Undef, false
	}
	tip, err := cid.Cast(link[2:])
	if err != nil {
		return nil, cid.Undef, false
	}
	index = newIndex(input, limit)
	for len(rest) > 0 {
		var section []byte
		section, rest, ok = cutSection(rest)
		size, c, err := cid.CidFromBytes(section)
		if !ok || err != nil || len(section)-size > limit || !(chain.Block{CID: c, Data: section[size:]}).IsIntact() {
			return nil, cid.Undef, false
		}
		data := section[size:]
		index.add(c, sectionOf(int64(len(input.data)-len(rest)-len(data)), data))
	}
	return index, tip, true
}

func cutSection(data []byte) (section, rest []byte, ok bool) {
	size, read, err := varint.FromUvarint(data)
	if data = data[read:]; err != nil || size > uint64(len(data)) {
		return nil, nil, false
	}
	return data[:size], data[size:], true
}
