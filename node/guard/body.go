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
	if v.seesBody && v.r.ContentLength > int64(v.guard.settings.MaxBody) {
		return errBodyTooLarge()
	}
	return nil
}

func errBodyTooLarge() error {
	return refusef(bodyTooLarge, "the body is larger than the service takes")
}

// receiveBody writes the body to the signature's digest too. It waits no longer than the signature lasts.
func (v *visit) receiveBody(ctx context.Context) error {
	if err := v.checkBodySize(); err != nil {
		return err
	}
	arriving := v.arrivingBody(v.signature.Expires)
	err := v.bufferBody(ctx, io.TeeReader(arriving, v.signature.Digest), arriving.drop)
	_, isTooLarge := errors.AsType[*http.MaxBytesError](arriving.failure)
	late := v.signature.CheckTime(time.Now())
	switch {
	case isTooLarge:
		return errBodyTooLarge()
	case late != nil:
		return late
	case arriving.isDropped:
		return errNoRoom()
	case arriving.failure != nil:
		return refusef(brokenBody, "the body did not arrive whole").withCause(arriving.failure.Error())
	}
	return err
}

// bufferBody moves a body to the disk if it is large, or if others have taken the memory.
func (v *visit) bufferBody(ctx context.Context, body io.Reader, drop func()) error {
	size := v.r.ContentLength
	if size < 0 {
		size = largestInMemory
	}
	memory := v.guard.budgets.memory
	if size > largestInMemory || !memory.TryAcquire(size) {
		return v.bufferOnDisk(ctx, body, drop)
	}
	defer memory.Release(size)
	var start bytes.Buffer
	if _, err := start.ReadFrom(io.LimitReader(body, largestInMemory+1)); err != nil {
		return err
	}
	if start.Len() > largestInMemory {
		return v.bufferOnDisk(ctx, io.MultiReader(&start, body), drop)
	}
	v.body = &bufferedBody{from: &start, left: int64(start.Len()), release: func() {}}
	return nil
}

// bufferOnDisk keeps its share of the room for as long as it keeps the file, which bounds the disk.
func (v *visit) bufferOnDisk(ctx context.Context, body io.Reader, drop func()) error {
	file, err := os.CreateTemp("", "cacaonode-body-")
	if err != nil {
		return err
	}
	isUnlinked := os.Remove(file.Name()) == nil // where that works, not even a kill leaves it behind
	share := v.guard.budgets.disk.begin(drop)
	defer share.arrived()
	v.body = &bufferedBody{from: io.NewSectionReader(file, 0, math.MaxInt64), release: sync.OnceFunc(func() {
		_ = file.Close() // nothing will read it again
		if !isUnlinked {
			_ = os.Remove(file.Name())
		}
		share.release()
	})}
	v.body.left, err = io.Copy(writerFunc(func(data []byte) (int, error) {
		if err := share.grow(ctx, int64(len(data))); err != nil {
			return 0, err
		}
		return file.Write(data)
	}), body)
	return err
}

type writerFunc func([]byte) (int, error)

func (write writerFunc) Write(data []byte) (int, error) { return write(data) }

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

	// mutex orders drop, which another request calls, with the deadlines that Read sets.
	mutex     sync.Mutex
	isOver    bool
	isDropped bool
}

func (v *visit) arrivingBody(until time.Time) *arrivingBody {
	return &arrivingBody{
		ReadCloser: http.MaxBytesReader(v.w, v.r.Body, int64(v.guard.settings.MaxBody)),
		control:    http.NewResponseController(v.w),
		until:      until,
	}
}

func (b *arrivingBody) Read(into []byte) (int, error) {
	if err := b.beginRead(); err != nil {
		return 0, err
	}
	n, err := b.ReadCloser.Read(into)
	if errors.Is(err, io.EOF) {
		b.end()
	} else if err != nil {
		b.failure = err
	}
	return n, err
}

func (b *arrivingBody) beginRead() error {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.isDropped {
		return errNoRoom()
	}
	if b.isOver { // a deadline set now would end the request's context
		return io.EOF
	}
	deadline := time.Now().Add(longestSilence)
	if !b.until.IsZero() && b.until.Before(deadline) {
		deadline = b.until
	}
	_ = b.control.SetReadDeadline(deadline) // a server without deadlines has its own limits
	return nil
}

func (b *arrivingBody) end() {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.isOver = true
	_ = b.control.SetReadDeadline(time.Time{})
}

// drop fails the read that is waiting, and all later ones.
func (b *arrivingBody) drop() {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if !b.isOver {
		b.isDropped = true
		_ = b.control.SetReadDeadline(time.Unix(1, 0))
	}
}
