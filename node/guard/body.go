package guard

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/cacaonode/cacaonode/chain/httpsig"
)

const (
	largestInMemory = 64 << 10
	// longestSilence is how long a sender may pause within a body.
	longestSilence = 30 * time.Second
)

// bufferedBody is a body that has arrived whole.
type bufferedBody struct {
	from    io.Reader
	left    int64
	release func() // may be called again
}

// Read frees the room at the body's end, so that a caller who reads no answer cannot keep it.
func (b *bufferedBody) Read(into []byte) (int, error) {
	if b.left <= 0 {
		return 0, io.EOF
	}
	n, err := b.from.Read(into)
	if b.left -= int64(n); b.left <= 0 {
		b.release()
	}
	return n, err
}

func (b *bufferedBody) Close() error {
	b.release()
	return nil
}

func (v *visit) checkBodySize() error {
	if v.seesBody && v.r.ContentLength > int64(v.settings.MaxBody) {
		return errBodyTooLarge()
	}
	return nil
}

func errBodyTooLarge() error {
	return refusef(bodyTooLarge, "the body is larger than the service takes")
}

// receiveBody writes the body to the signature's digest too. It waits no longer than the signature lasts.
func (v *visit) receiveBody(ctx context.Context, signature *httpsig.Signature) error {
	if err := v.checkBodySize(); err != nil {
		return err
	}
	arriving := v.arrivingBody(signature.Expires)
	err := v.bufferBody(ctx, io.TeeReader(arriving, signature.Digest))
	_, isTooLarge := errors.AsType[*http.MaxBytesError](arriving.failure)
	switch late := signature.CheckTime(time.Now()); {
	case isTooLarge:
		return errBodyTooLarge()
	case late != nil:
		return late
	case arriving.failure != nil:
		return refusef(brokenBody, "the body did not arrive whole").withCause(arriving.failure.Error())
	}
	return err
}

func (v *visit) bufferBody(ctx context.Context, body io.Reader) error {
	var start bytes.Buffer
	if v.r.ContentLength <= largestInMemory { // or it is not known
		if err := v.budgets.smallBodies.take(ctx); err != nil {
			return err
		}
		_, err := start.ReadFrom(io.LimitReader(body, largestInMemory+1))
		if v.budgets.smallBodies.release(); err != nil || start.Len() <= largestInMemory {
			v.body = &bufferedBody{&start, int64(start.Len()), func() {}}
			return err
		}
	}
	return v.bufferOnDisk(ctx, io.MultiReader(&start, body))
}

// bufferOnDisk keeps its part of the budget for as long as it keeps the file, which bounds the disk.
func (v *visit) bufferOnDisk(ctx context.Context, body io.Reader) error {
	if err := v.budgets.largeBodies.take(ctx); err != nil {
		return err
	}
	file, err := os.CreateTemp("", "cacaonode-body-")
	if err != nil {
		v.budgets.largeBodies.release()
		return err
	}
	isUnlinked := os.Remove(file.Name()) == nil // where that works, not even a kill leaves it behind
	v.body = &bufferedBody{from: io.NewSectionReader(file, 0, math.MaxInt64), release: sync.OnceFunc(func() {
		if _ = file.Close(); !isUnlinked {
			_ = os.Remove(file.Name())
		}
		v.budgets.largeBodies.release()
	})}
	v.body.left, err = io.Copy(file, body)
	return err
}

func (v *visit) releaseBody() {
	if v.body != nil {
		v.body.release()
	}
}

// handBodyTo gives the service the copy that was checked. A public route's body streams.
func (v *visit) handBodyTo(r *http.Request) {
	switch {
	case v.r.ContentLength == 0 || v.body != nil && v.body.left == 0:
		r.Body, r.ContentLength, r.TransferEncoding = http.NoBody, 0, nil
	case v.body != nil:
		r.Body, r.ContentLength, r.TransferEncoding = v.body, v.body.left, nil
	default:
		r.Body = v.arrivingBody(time.Time{})
	}
	r.GetBody = nil
	r.Header.Del("Expect")
}

// arrivingBody bounds a body's size and its pauses, and tells the sender's failures from the disk's.
type arrivingBody struct {
	io.ReadCloser
	control *http.ResponseController
	until   time.Time // may be zero
	failure error
	isOver  bool
}

func (v *visit) arrivingBody(until time.Time) *arrivingBody {
	return &arrivingBody{ReadCloser: http.MaxBytesReader(v.w, v.r.Body, int64(v.settings.MaxBody)), control: http.NewResponseController(v.w), until: until}
}

func (b *arrivingBody) Read(into []byte) (int, error) {
	if b.isOver { // a deadline set now would end the request's context
		return 0, io.EOF
	}
	deadline := time.Now().Add(longestSilence)
	if !b.until.IsZero() && b.until.Before(deadline) {
		deadline = b.until
	}
	_ = b.control.SetReadDeadline(deadline) // a server without deadlines has its own limits
	n, err := b.ReadCloser.Read(into)
	if b.isOver = errors.Is(err, io.EOF); b.isOver {
		_ = b.control.SetReadDeadline(time.Time{})
	} else if err != nil {
		b.failure = err
	}
	return n, err
}
