package bundle

import (
	"bytes"
	"slices"

	"github.com/cacaonode/cacaonode/chain"
)

// A UCAN 1.0 container is a header byte, which says how the rest is encoded, and then this map.
const containerOpening = "\xa1\x66ctn-v1"

// packedOpenings begin the containers that are gzipped: the specification's M, O and P, and ucantone's D, E and F.
// A letter counts only before gzip's own first bytes, since hex, base64 and CIDs may begin with it too.
var packedOpenings = []string{"M\x1f\x8b", "OH4s", "PH4s", "D\x1f\x8b", "EH4s", "FH4s"}

// binaryHeaders maps the header of each form in base64 to that of the binary form which it encodes.
var binaryHeaders = map[string]string{"B": "@", "C": "@", "O": "M", "P": "M", "E": "D", "F": "D"}

// opensSmallMap is true of a container's map even if it has other keys, so that the error can say so.
func opensSmallMap(data []byte) bool {
	return len(data) > 1 && 0xa1 <= data[0] && data[0] <= 0xb7 && 0x61 <= data[1] && data[1] <= 0x77
}

// isContainer is true of the binary forms, and of the map without a header.
func isContainer(data []byte) bool {
	if len(data) == 0 {
		return false
	}
	switch data[0] {
	case '@':
		return opensSmallMap(data[1:])
	case 'M', 'D':
		return isGzip(data[1:])
	}
	return bytes.HasPrefix(data, []byte(containerOpening))
}

// decodeContainer turns the forms in base64 into the binary ones.
func decodeContainer(word string) (data []byte, ok bool, err error) {
	header, ok := binaryHeaders[word[:min(len(word), 1)]]
	if !ok {
		return nil, false, nil
	}
	data, err = decodeBase64(urlAlphabet(word[1:]))
	data = append([]byte(header), data...)
	return data, isContainer(data), err
}

func (r reader) readContainer(data []byte) (*Presentation, error) {
	switch data[0] {
	case 'M', 'D':
		unpacked, err := r.gunzip(data[1:], true)
		if err != nil {
			return nil, err
		}
		data = unpacked
	case '@':
		data = data[1:]
	}
	tips, blocks, err := chain.ParseContainer(data, r.mostItems-r.items, r.options.Limits)
	if err != nil {
		return nil, err
	}
	if r.items += len(blocks); len(tips) == 0 { // or a caller could take zero verdicts for success
		return nil, unreadable("the container is empty, so it names no token")
	}
	var car bytes.Buffer
	if err := Write(&car, CARv1, tips, Each(blocks)); err != nil {
		return nil, err
	}
	return readCAR(inputOf(car.Bytes()), r.options.Limits)
}

func isPackedContainer(head []byte) bool {
	return slices.ContainsFunc(packedOpenings, func(opening string) bool { return bytes.HasPrefix(head, []byte(opening)) })
}
