package ucan1

import (
	"bytes"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

const containerKey = "ctn-v1"

// ContainerOpening is how a container's CBOR begins: a map's head, and its one key.
const ContainerOpening = "\xa1\x66" + containerKey

// Unpack slices a container's map into at most so many tokens. It builds no tree, since a container may be
// far larger than a block.
func Unpack(data []byte, most int) (tokens [][]byte, _ error) {
	const majorBytes, majorList = 2, 4
	rest, opens := bytes.CutPrefix(data, []byte(ContainerOpening))
	major, count, rest, ok := cutHead(rest)
	if !opens || !ok || major != majorList {
		return nil, fault.Malformed.Errorf("a container must be a map whose only key, %q, has a list of tokens", containerKey)
	}
	for range count {
		major, size, after, ok := cutHead(rest)
		if !ok || major != majorBytes || size > uint64(len(after)) {
			return nil, fault.Malformed.Errorf("token %d of the container is cut off, or is not bytes", len(tokens)+1)
		} else if len(tokens) == most {
			return nil, fault.TooLarge.Errorf("the container has over %d tokens, the limit for an input of its size; split it, or use a CAR", most)
		}
		tokens, rest = append(tokens, after[:size:size]), after[size:]
	}
	if len(bytes.TrimSpace(rest)) > 0 {
		return nil, fault.Malformed.Errorf("more bytes follow the container")
	}
	return tokens, nil
}

// cutHead reads a CBOR item's major type, and its length.
func cutHead(data []byte) (major byte, length uint64, rest []byte, ok bool) {
	if len(data) == 0 || data[0]&31 > 27 {
		return 0, 0, nil, false
	}
	major, length, rest = data[0]>>5, uint64(data[0]&31), data[1:]
	if length < 24 {
		return major, length, rest, true
	}
	width := 1 << (length - 24)
	if length = 0; width > len(rest) {
		return 0, 0, nil, false
	}
	for _, b := range rest[:width] {
		length = length<<8 | uint64(b)
	}
	return major, length, rest[width:], true
}

// Claims says what a block is tagged as, even if it is malformed or of another version.
func Claims(block value.Value) (isDelegation, isInvocation bool) {
	tag := tagOf(block)
	return strings.HasPrefix(tag, delegationTag), strings.HasPrefix(tag, invocationTag)
}
