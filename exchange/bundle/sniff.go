package bundle

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/cacaonode/cacaonode/chain"
)

// headSize is enough to tell the binary forms apart.
const headSize = 32

func (r reader) read(input *Input) (*Presentation, error) {
	head, err := input.read(0, int(min(input.Size(), headSize)))
	switch limit := r.options.Limits.Input; {
	case err != nil:
		return nil, err
	case isCAR(head):
		return readCAR(input, r.options.Limits)
	case bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return nil, unreadable("the input is compressed; unpack it first")
	case input.Size() > int64(limit):
		return nil, tooLarge("the size of an input that is not a binary CAR", limit, "limits.input")
	}
	data, err := input.read(0, int(input.Size()))
	if err != nil {
		return nil, err
	}
	return r.readDecoded(data)
}

// readDecoded reads any form but a CAR.
func (r reader) readDecoded(data []byte) (*Presentation, error) {
	switch boundary, isForm := formBoundary(data); {
	case isGzip(data):
		return r.readGzip(data)
	case isContainer(data):
		return r.readContainer(data)
	case isForm:
		return r.readForm(data, boundary)
	case isInlineCAR(data):
		return r.readInline(data)
	case isBlock(data):
		return presentationOf(chain.BareBlock(data)), nil
	}
	return r.readText(data)
}

func tooLarge(what string, limit int, setting string) *chain.Problem {
	return &chain.Problem{Code: chain.TooLarge, Message: fmt.Sprintf("%s is over the limit of %d (%s)", what, limit, setting)}
}

// isCAR looks for a length, then a map whose first key is one of a CAR header's.
func isCAR(head []byte) bool {
	_, size := binary.Uvarint(head)
	if size <= 0 || len(head) < size+2 || head[size]&0xf0 != 0xa0 {
		return false
	}
	key := head[size+1 : min(len(head), size+5)]
	return bytes.HasPrefix([]byte("\x65roots"), key) || bytes.HasPrefix([]byte("\x67version"), key)
}

// isBlock looks for a small map with a short text key, or UCAN 1.0's list that opens with a signature.
func isBlock(data []byte) bool {
	if len(data) < 3 {
		return false
	}
	isMap := opensSmallMap(data) && 'a' <= data[2] && data[2] <= 'z'
	return isMap || data[0] == 0x82 && 0x40 <= data[1] && data[1] <= 0x59
}
