package bundle

import (
	"bytes"
	"encoding/binary"
	"io"

	car "github.com/ipld/go-car/v2"
)

// checkCARv2 returns where the blocks end. It refuses anything after them but an index and padding: a second
// CAR there may hold a revocation.
func checkCARv2(input *Input) (end int64, hasUnreadEnd bool, err error) {
	var header car.Header
	if _, err := header.ReadFrom(io.NewSectionReader(input, car.PragmaSize, car.HeaderSize)); err != nil {
		return 0, false, err
	}
	if size := uint64(input.Size()); header.DataOffset > size || header.DataSize > size-header.DataOffset {
		return 0, false, cutOff(input, "its data")
	}
	end = int64(header.DataOffset + header.DataSize)
	rest := &trailer{input: input, offset: end}
	rest.skipPadding()
	read, afterPadding := end, rest.offset
	switch {
	case rest.skipIndex():
		read = rest.offset
	case header.HasIndex() && !rest.hasHeaderAfter(afterPadding): // an index is never needed, so a bad one is no fault
		return end, end < input.Size(), rest.err
	default:
		rest.offset = afterPadding
	}
	if rest.skipPadding(); rest.err == nil && rest.offset < input.Size() {
		return 0, false, unreadable("the CAR has stray bytes after its end, from byte %d; if they are another CAR, give each as a file of its own", rest.offset)
	}
	return end, read < input.Size(), rest.err
}

// trailer walks what follows a CARv2's blocks. go-car would allocate whatever length an index claims.
type trailer struct {
	input    *Input
	offset   int64
	isCutOff bool
	err      error
}

func (t *trailer) skipPadding() {
	const atOnce = 4 << 10
	for isPadding := true; isPadding && t.err == nil && t.offset < t.input.Size(); {
		var part []byte
		part, t.err = t.input.read(t.offset, int(min(atOnce, t.input.Size()-t.offset)))
		rest := bytes.TrimLeft(part, "\x00\r\n\t ")
		t.offset, isPadding = t.offset+int64(len(part)-len(rest)), len(rest) == 0
	}
}

// hasHeaderAfter looks for the start of another CAR, in bytes that cannot be walked.
func (t *trailer) hasHeaderAfter(offset int64) bool {
	const atOnce, key = 64 << 10, "\x65roots"
	for ; t.err == nil && offset < t.input.Size(); offset += atOnce {
		var part []byte
		if part, t.err = t.input.read(offset, int(min(atOnce+int64(len(key)), t.input.Size()-offset))); bytes.Contains(part, []byte(key)) {
			return true
		}
	}
	return false
}

// skipIndex reports whether a whole index of a known kind was there.
func (t *trailer) skipIndex() bool {
	const sorted, sortedByHash = 0x0880, 0x0881 // their varints, read as little-endian
	kind, hashes := t.number(2), uint64(1)
	if kind == sortedByHash {
		hashes = t.number(4)
	} else if kind != sorted {
		return false
	}
	for ; !t.isCutOff && hashes > 0; hashes-- {
		if kind == sortedByHash {
			t.skip(8) // the hash's code
		}
		for widths := t.number(4); !t.isCutOff && widths > 0; widths-- {
			t.skip(4) // the width
			t.skip(t.number(8))
		}
	}
	return !t.isCutOff
}

func (t *trailer) skip(size uint64) {
	if t.isCutOff = t.isCutOff || t.err != nil || size > uint64(t.input.Size()-t.offset); !t.isCutOff {
		t.offset += int64(size)
	}
}

func (t *trailer) number(size int) uint64 {
	var field [8]byte
	start := t.offset
	if t.skip(uint64(size)); !t.isCutOff {
		var data []byte
		data, t.err = t.input.read(start, size)
		copy(field[:], data)
	}
	return binary.LittleEndian.Uint64(field[:])
}
