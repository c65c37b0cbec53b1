package bundle

import (
	"bytes"
	"errors"
	"io"
	"os"
)

// inMemory is as much of a stream as is kept in memory. It is far above any one token, so a
// did-session's private key never reaches a temporary file.
const inMemory = 8 << 20

// Input is a stream that has been read to its end, and can now be read again at any offset.
type Input struct {
	*io.SectionReader
	data      []byte // all of it, if it is in memory
	temporary *os.File
	readCache *readCache // nil unless many small reads are expected
}

// Spool drains r. A regular file or a [bytes.Reader] is used in place; a long stream goes to a
// temporary file.
func Spool(r io.Reader) (*Input, error) {
	if section, ok := inPlace(r); ok {
		input := &Input{SectionReader: section}
		if section.Size() > smallInput {
			return input, nil
		}
		data, err := input.read(0, int(section.Size()))
		input.data = data
		return input, err
	}
	head, err := io.ReadAll(io.LimitReader(r, inMemory))
	if err != nil {
		return nil, err
	}
	if len(head) < inMemory {
		return inputOf(head), nil
	}
	file, err := os.CreateTemp("", "cacaonode-input-")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // where an open file can be unlinked, a crash leaves nothing behind
	input := &Input{temporary: file}
	size, err := io.Copy(file, io.MultiReader(bytes.NewReader(head), r))
	if err != nil {
		return nil, errors.Join(err, input.Close())
	}
	input.SectionReader = io.NewSectionReader(file, 0, size)
	return input, nil
}

func inputOf(data []byte) *Input {
	return &Input{SectionReader: io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))), data: data}
}

func inPlace(r io.Reader) (*io.SectionReader, bool) {
	var size int64
	switch r := r.(type) {
	case *bytes.Reader:
		size = r.Size()
	case *Input:
		size = r.Size()
	case *os.File:
		info, err := r.Stat()
		if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
			return nil, false
		}
		size = info.Size()
	default:
		return nil, false
	}
	start, err := r.(io.Seeker).Seek(0, io.SeekCurrent)
	return io.NewSectionReader(r.(io.ReaderAt), start, size-start), err == nil
}

// Close removes the temporary file, if there is one.
func (i *Input) Close() error {
	file := i.temporary
	if file == nil {
		return nil
	}
	i.temporary = nil
	err := file.Close()
	_ = os.Remove(file.Name()) // gone already, except on Windows
	return err
}

func (i *Input) read(offset int64, size int) ([]byte, error) {
	if i.data != nil {
		return i.data[offset:][:size:size], nil
	}
	data := make([]byte, size)
	if i.readCache != nil && i.readCache.fill(data, offset, i.SectionReader) {
		return data, nil
	}
	if n, err := i.ReadAt(data, offset); n < size {
		return nil, err
	}
	return data, nil
}
