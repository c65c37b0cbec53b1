package bundle

import (
	"bufio"
	"errors"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"
	car "github.com/ipld/go-car/v2"

	"github.com/cacaonode/cacaonode/chain"
)

// countingReader tracks the offset, since go-car reports some cut-off files as a plain EOF.
type countingReader struct {
	buffered *bufio.Reader
	offset   int64
}

func (c *countingReader) Read(into []byte) (int, error) {
	n, err := c.buffered.Read(into)
	c.offset += int64(n)
	return n, err
}

func (c *countingReader) ReadByte() (byte, error) {
	b, err := c.buffered.ReadByte()
	if err == nil {
		c.offset++
	}
	return b, err
}

// readCAR checks every block before any is used, so that a damaged file changes nothing.
func readCAR(input *Input, limits chain.Limits) (*Presentation, error) {
	if index, tip, ok := scanSmall(input, limits.Block); ok {
		return index.presentation([]cid.Cid{tip})
	}
	const largestBuffer = 256 << 10
	at := &countingReader{buffered: bufio.NewReaderSize(io.NewSectionReader(input, 0, input.Size()), int(min(input.Size(), largestBuffer)))}
	reader, err := car.NewBlockReader(at)
	switch {
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return nil, cutOff(input, "its header")
	case err != nil && strings.Contains(err.Error(), "beyond allowable maximum"): // go-car keeps the error value internal
		return nil, tooLarge("the size of the CAR's header", int(car.DefaultMaxAllowedHeaderSize), "split it, or use a backup")
	case err != nil:
		return nil, unreadable("the CAR's header is damaged: %.200s", err)
	}
	if input.data == nil {
		input.readCache = new(readCache)
	}
	index, end := newIndex(input, limits.Block), input.Size()
	if reader.Version == 2 {
		if end, index.hasUnreadEnd, err = checkCARv2(input); err != nil {
			return nil, err
		}
	}
	var candidates []cid.Cid
	for buffer := []byte(nil); at.offset < end; {
		var c cid.Cid
		if c, buffer, err = index.scan(reader, at, end, buffer); err != nil {
			return nil, err
		}
		if len(reader.Roots) == 0 && len(index.sections) > len(candidates) {
			// One chain has no more than this: its tokens, and a payload for each.
			if candidates = append(candidates, c); len(candidates) > 2*limits.Tokens || at.offset > 2*int64(limits.ChainBytes) {
				return nil, errNoTip
			}
		}
	}
	if len(reader.Roots) > 0 {
		return index.presentation(reader.Roots)
	}
	tip, err := index.onlyTip(candidates, limits)
	if err != nil {
		return nil, err
	}
	return index.presentation([]cid.Cid{tip})
}

func cutOff(input *Input, where string) error {
	return unreadable("the CAR is cut off: it ends at byte %d, inside %s; copy or download it again", input.Size(), where)
}

// scan checks and indexes the next block, and returns its CID, and the buffer for reuse.
func (x *carIndex) scan(reader *car.BlockReader, at *countingReader, end int64, buffer []byte) (cid.Cid, []byte, error) {
	start := at.offset
	c, content, size, err := reader.NextReader()
	switch {
	case err != nil && at.offset < end:
		return c, nil, unreadable("the CAR is damaged at byte %d, where a block should begin: %.200s", start, err)
	case err != nil || size > uint64(end-at.offset):
		return c, nil, cutOff(x.input, "a block")
	}
	s := section{offset: at.offset, size: -int32(min(size, math.MaxInt32))}
	if size > uint64(x.limit) {
		_, err = io.Copy(io.Discard, content)
	} else {
		buffer = slices.Grow(buffer[:0], int(size))[:size]
		if _, err = io.ReadFull(content, buffer); err == nil && !(chain.Block{CID: c, Data: buffer}).IsIntact() {
			return c, nil, unreadable("the block at byte %d of the CAR does not hash to its CID, %.200s; the file was damaged or altered", start, c)
		}
		s = sectionOf(s.offset, buffer)
	}
	x.add(c, s)
	return c, buffer, err
}
