package bundle

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"github.com/cacaonode/cacaonode/chain"
)

const (
	mostWrappings  = 4 // layers of quotes and base64
	mostContainers = 4 // layers of lists, forms and gzip
)

// reader is a place within the layers of one input. It is passed by value, so each layer has its own.
type reader struct {
	options               chain.Options
	wrappings, containers int  // how many more layers may be opened
	isOneItem             bool // its line breaks can only be wrapping
	*budget
}

// budget is what all the layers of an input share.
type budget struct {
	items, mostItems       int
	unpacked, mostUnpacked int64
}

func newReader(input *Input, options chain.Options) reader {
	return reader{options: options, wrappings: mostWrappings, containers: mostContainers, budget: &budget{
		mostItems: mostItemsIn(input.Size()), mostUnpacked: min(input.mostUnpacked(), int64(options.Limits.Input)),
	}}
}

// mostItemsIn keeps the verdicts in proportion to the input. The shortest real item, a CID, is above 32 bytes
// even in gzip.
func mostItemsIn(size int64) int { return int(min(256+size/32, 1<<16)) }

// mostUnpacked is what all the gzip in an input may unpack to. Real tokens shrink to about a third. Gzip
// within another form gets less, since a server cannot see it coming and set memory aside.
func (i *Input) mostUnpacked() int64 {
	if i.isGzip() {
		return max(1<<20, 64*i.Size())
	}
	return max(smallInput, 8*i.Size())
}

// Weight is the size to count for the input in a budget of memory: its own or, if it is gzip, the most
// that [Read] would unpack under any limits.
func (i *Input) Weight() int64 {
	if i.isGzip() {
		return i.mostUnpacked()
	}
	return i.Size()
}

func (i *Input) isGzip() bool {
	head, _ := i.read(0, int(min(i.Size(), 4))) // a failure comes again when the rest is read
	return isGzip(head) || isPackedContainer(head)
}

func isGzip(data []byte) bool { return bytes.HasPrefix(data, []byte("\x1f\x8b")) }

// enterContainer returns the reader for what a container holds.
func (r reader) enterContainer() (reader, error) {
	if r.containers--; r.containers < 0 {
		return r, tooLarge("the depth of lists, forms and gzip in one another", mostContainers, "unpack it first")
	}
	return r, nil
}

func (r reader) readGzip(data []byte) (*Presentation, error) {
	r, err := r.enterContainer()
	if err != nil {
		return nil, err
	}
	if data, err = r.gunzip(data, false); err != nil {
		return nil, err
	}
	return r.read(inputOf(data))
}

func (r reader) gunzip(data []byte, isContainer bool) ([]byte, error) {
	packed := bytes.NewReader(data)
	stream, err := gzip.NewReader(packed)
	if err == nil {
		stream.Multistream(!isContainer)
		data, err = io.ReadAll(io.LimitReader(stream, r.mostUnpacked-r.unpacked+1))
		r.unpacked += int64(len(data))
	}
	if rest, _ := io.ReadAll(packed); err == nil && len(bytes.TrimSpace(rest)) > 0 { // a container may end in a line break
		err = io.ErrUnexpectedEOF
	}
	switch {
	case r.unpacked > r.mostUnpacked:
		return nil, &chain.Problem{Code: chain.TooLarge, Message: fmt.Sprintf(
			"the gzip unpacks to more than %d bytes, the limit for an input of this size within limits.input; unpack it first", r.mostUnpacked)}
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, unreadable("the input is compressed with gzip, but is cut off or has stray bytes at its end; copy or download it again")
	case err != nil:
		return nil, unreadable("the input is compressed with gzip, but is damaged: %v", err)
	}
	return data, nil
}
