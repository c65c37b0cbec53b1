package guard

// An answer is all that a service writes to a caller who was let through. The guard keeps it out of caches,
// and can cut it off from another goroutine.

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// largestWrite makes a caller that reads slowly show progress, however much the service writes at once.
const largestWrite = 32 << 10

var errAnswerCut = errors.New("the guard has ended this answer")

// answer is the [http.ResponseWriter] that a service gets.
type answer struct {
	visit   *visit
	control *http.ResponseController
	// serviceContext is that of the service's request, which stopService ends.
	serviceContext context.Context
	stopService    context.CancelFunc

	// writingSince is when the write began that is waiting for the caller, or nil.
	writingSince atomic.Pointer[time.Time]

	// writing is held for each use of the caller's ResponseWriter that may wait. Take it before mutex.
	writing sync.Mutex

	mutex    sync.Mutex
	hasBegun bool     // the status has been given
	cutFor   *refusal // once this is set, nothing more of the service's is written
	// isOver is set when the handler returns. The connection may then carry another request.
	isOver bool
	// taken is the connection, once the service or the guard has taken it from the server.
	taken  net.Conn
	closed chan bool // made by the first CloseNotify
}

// serveAnswer runs the service for a request that was let through.
func (v *visit) serveAnswer(service http.Handler) {
	ctx, cancel := context.WithCancel(v.r.Context())
	defer cancel()
	a := &answer{visit: v, control: http.NewResponseController(v.w), serviceContext: ctx, stopService: cancel}
	v.guard.watcher.add(a)
	defer a.finish()
	service.ServeHTTP(a, v.requestForService(ctx))
}

func (a *answer) Header() http.Header { return a.visit.w.Header() }

// Unwrap lets a service set deadlines. It cannot get round a cut that way: every write is a method here.
func (a *answer) Unwrap() http.ResponseWriter { return a.visit.w }

func (a *answer) WriteHeader(status int) {
	_ = a.send(status >= http.StatusOK, func() error { // net/http's method reports no failure either
		a.visit.w.WriteHeader(status)
		return nil
	})
}

func (a *answer) Write(data []byte) (written int, err error) {
	for {
		piece := data[written:min(len(data), written+largestWrite)]
		err := a.send(true, func() error {
			n, err := a.visit.w.Write(piece)
			written += n
			return err
		})
		if err != nil || written == len(data) {
			return written, err
		}
	}
}

// WriteString, ReadFrom and CloseNotify are here because handlers assume that net/http's writer has them.

func (a *answer) WriteString(text string) (int, error) { return a.Write([]byte(text)) }

func (a *answer) ReadFrom(source io.Reader) (int64, error) {
	return io.Copy(writerFunc(a.Write), source)
}

func (a *answer) CloseNotify() <-chan bool {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if a.closed == nil {
		a.closed = make(chan bool, 1)
		context.AfterFunc(a.serviceContext, func() { a.closed <- true })
	}
	return a.closed
}

func (a *answer) Flush() { _ = a.FlushError() } // the next Write fails too

func (a *answer) FlushError() error { return a.send(true, a.control.Flush) }

// Hijack gives the service the connection. A cut still closes it, for as long as the handler runs.
func (a *answer) Hijack() (connection net.Conn, buffers *bufio.ReadWriter, err error) {
	err = a.send(true, func() (err error) {
		connection, buffers, err = a.control.Hijack()
		if err == nil {
			a.setTaken(connection)
		}
		return err
	})
	return connection, buffers, err
}

func (a *answer) setTaken(connection net.Conn) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.taken = connection
}

// send runs one write, unless the answer has been cut. isFinal is false only for a status of 1xx.
func (a *answer) send(isFinal bool, write func() error) error {
	a.writing.Lock()
	defer a.writing.Unlock()
	a.mutex.Lock()
	isCut := a.cutFor != nil
	begins := isFinal && !a.hasBegun && !isCut
	if begins {
		a.hasBegun = true
	}
	a.mutex.Unlock()
	if isCut {
		return errAnswerCut
	}
	if begins {
		a.forbidCaching()
	}
	a.writingSince.Store(new(time.Now()))
	defer a.writingSince.Store(nil)
	return write()
}

// forbidCaching replaces all that the service said to caches about a guarded answer. A cache cannot tell
// that the request was signed, and would give the answer to anyone.
func (a *answer) forbidCaching() {
	if a.visit.signature == nil {
		return
	}
	header := a.Header()
	directives := "private, no-store"
	if strings.Contains(strings.Join(header["Cache-Control"], ","), "no-transform") {
		directives += ", no-transform"
	}
	for name := range header {
		if speaksToCaches(cgiName(name)) {
			delete(header, name)
		}
	}
	header["Cache-Control"] = []string{directives}
	// Or nginx would take the whole of a slow download at once, and deliver it after a revocation.
	header["X-Accel-Buffering"] = []string{"no"}
}

// speaksToCaches knows the headers that some cache or CDN ranks above Cache-Control, such as those of RFC 9213.
func speaksToCaches(name string) bool {
	switch name {
	case "expires", "x-accel-expires", "surrogate-control", "edge-control", "x-cache-ttl", "x-reverse-proxy-ttl":
		return true
	}
	return strings.HasSuffix(name, "cache-control")
}

// cut ends the answer, whether or not the service heeds its context. It reports whether the answer was open.
func (a *answer) cut(reason *refusal) bool {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if a.isOver || a.cutFor != nil {
		return false
	}
	a.cutFor = reason
	a.stopService()
	if a.hasBegun || a.writingSince.Load() != nil {
		a.hasBegun = true                               // no refusal can follow a write that is broken off
		_ = a.control.SetWriteDeadline(time.Unix(1, 0)) // which ends a write that waits; abort does the rest
		go a.abort()
	}
	return true
}

// abort resets the caller's connection, where the server lets go of it. An orderly close would first deliver
// the megabytes that the kernel may hold for a slow reader.
func (a *answer) abort() (isReset bool) {
	a.writing.Lock()
	defer a.writing.Unlock()
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if a.isOver {
		return false
	}
	if a.taken == nil {
		connection, _, err := a.control.Hijack()
		if err != nil {
			return false
		}
		a.taken = connection
	}
	connection := a.taken
	if encrypted, ok := connection.(*tls.Conn); ok {
		connection = encrypted.NetConn()
	}
	if tcp, ok := connection.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // it fails only if the connection is closed already
	}
	_ = connection.Close()
	return true
}

// finish runs when the service has returned or panicked. An answer that was cut must not look whole.
func (a *answer) finish() {
	a.visit.guard.watcher.remove(a)
	a.mutex.Lock()
	reason := a.cutFor
	hasBegun := a.hasBegun
	isTaken := a.taken != nil
	mustAbort := reason != nil && hasBegun
	a.isOver = !mustAbort
	a.mutex.Unlock()

	switch {
	case mustAbort:
		isReset := a.abort()
		a.mutex.Lock()
		a.isOver = true
		a.mutex.Unlock()
		if !isReset && a.visit.server() != nil {
			panic(http.ErrAbortHandler) // which is how a handler has net/http break an answer off
		}
	case reason != nil:
		clear(a.Header())
		a.visit.refuse(reason)
	case !hasBegun: // net/http is about to send the headers
		a.forbidCaching()
	}
	if !mustAbort && !isTaken {
		a.visit.boundLastWrite()
	}
}

// server is nil if the request came through none, as in a test.
func (v *visit) server() *http.Server {
	server, _ := v.r.Context().Value(http.ServerContextKey).(*http.Server)
	return server
}

// longestStall is ten times as long where the guard could not limit what the kernel holds, as on a program's own
// server. A write then waits until a slow caller has read a megabyte or more.
func (v *visit) longestStall() time.Duration {
	if isLimited, _ := v.r.Context().Value(unsentLimitedKey{}).(bool); !isLimited {
		return 10 * v.guard.watcher.longestStall
	}
	return v.guard.watcher.longestStall
}

// boundLastWrite gives a deadline to what net/http writes once the handler has returned, unless the server
// has one of its own. The server clears it before the next request.
func (v *visit) boundLastWrite() {
	if server := v.server(); server != nil && server.WriteTimeout == 0 {
		deadline := time.Now().Add(v.longestStall())
		_ = http.NewResponseController(v.w).SetWriteDeadline(deadline) // a server without deadlines has its own limits
	}
}
