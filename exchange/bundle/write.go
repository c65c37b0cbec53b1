package bundle

import (
	"bufio"
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/ipfs/go-cid"
	car "github.com/ipld/go-car/v2"
	"github.com/ipld/go-car/v2/storage"

	"github.com/cacaonode/cacaonode/chain"
)

// Format is a way to write a bundle.
type Format string

// The formats that [Write] knows.
const (
	CARv1 Format = "car"
	CARv2 Format = "carv2"
	Text  Format = "text" // CARv1 as multibase base64url, on one line
)

// Validate returns an error that lists the formats, unless f is one.
func (f Format) Validate() error {
	if f != CARv1 && f != CARv2 && f != Text {
		return fmt.Errorf("%q is not a bundle format; expected car, carv2 or text", f)
	}
	return nil
}

// Write streams blocks to w in the order given, each once.
func Write(w io.Writer, format Format, tips []cid.Cid, blocks iter.Seq2[chain.Block, error]) error {
	if err := format.Validate(); err != nil {
		return err
	}
	if buffer, ok := w.(*bytes.Buffer); ok && format == CARv1 { // another buffer would cost more than a small bundle
		return writeV1(buffer, tips, blocks)
	}
	out := bufio.NewWriterSize(w, 64<<10)
	var err error
	switch format {
	case CARv1:
		err = writeV1(out, tips, blocks)
	case CARv2:
		err = writeV2(out, tips, blocks)
	case Text:
		encoder := base64.NewEncoder(base64.RawURLEncoding, out)
		err = errors.Join(out.WriteByte('u'), writeV1(encoder, tips, blocks), encoder.Close(), out.WriteByte('\n'))
	}
	if err != nil {
		return err
	}
	return out.Flush()
}

// Each adapts a list of blocks for [Write].
func Each(blocks []chain.Block) iter.Seq2[chain.Block, error] {
	return func(yield func(chain.Block, error) bool) {
		for _, block := range blocks {
			if !yield(block, nil) {
				return
			}
		}
	}
}

func writeV1(w io.Writer, tips []cid.Cid, blocks iter.Seq2[chain.Block, error]) error {
	writer, err := storage.NewWritable(w, tips, car.WriteAsCarV1(true), car.UseWholeCIDs(true), car.StoreIdentityCIDs(true))
	if err != nil {
		return err
	}
	for block, err := range blocks {
		if err == nil {
			err = writer.Put(context.Background(), block.CID.KeyString(), block.Data)
		}
		if err != nil {
			return err
		}
	}
	return writer.Finalize()
}

// writeV2 spools the data first, since a CARv2 opens with its length.
func writeV2(w io.Writer, tips []cid.Cid, blocks iter.Seq2[chain.Block, error]) error {
	from, to := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		to.CloseWithError(Write(to, CARv1, tips, blocks))
	}()
	data, err := Spool(from)
	from.CloseWithError(err)
	<-done
	if err != nil {
		return err
	}
	return errors.Join(car.WrapV1(data, w), data.Close())
}
