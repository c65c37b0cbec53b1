package guard

// A browser signs no CORS preflight, so anyone can send one for any path. A service that ignores the method,
// as Go's file server does, answers it with the resource. So the service gets only the preflight's own
// headers, and the caller gets only the service's CORS headers, under a status that never changes.

import (
	"context"
	"errors"
	"net/http"
	"strings"
)

// isPreflight is false for a proxy's question, since the guard could not then hold back the answer's body.
func (v *visit) isPreflight() bool {
	header := v.r.Header
	return v.seesBody && v.signed.Method == http.MethodOptions && !v.hasBody() &&
		header["Origin"] != nil && header["Access-Control-Request-Method"] != nil
}

// checkPreflight passes one only for a request that could be made.
func (v *visit) checkPreflight() error {
	if v.guard.routes == nil {
		return nil
	}
	announced := v.signed
	announced.Method = v.r.Header.Get("Access-Control-Request-Method")
	_, _, err := v.guard.routes.chainRequest(v.origin, announced)
	return err
}

// keepPreflightHeaders drops all others, such as Range and If-Match, by which a caller could probe a resource.
func keepPreflightHeaders(header http.Header) {
	for name := range header {
		isKept := name == "Origin" || name == "X-Forwarded-For" || strings.HasPrefix(name, "Access-Control-Request-")
		if !isKept {
			delete(header, name)
		}
	}
}

// servePreflight answers as soon as the service has given its headers, and then tells the service to stop.
// The time that a whole answer takes would tell its size.
func (v *visit) servePreflight(service http.Handler) {
	ctx, cancel := context.WithCancel(v.r.Context())
	defer cancel()
	w := &preflightWriter{visit: v, header: http.Header{}, stopService: cancel}
	defer func() {
		// A proxy aborts when it cannot write its body, but the caller's answer is whole.
		reason := recover()
		if err, _ := reason.(error); reason != nil && !errors.Is(err, http.ErrAbortHandler) {
			panic(reason)
		}
		w.WriteHeader(http.StatusOK)
	}()
	service.ServeHTTP(w, v.requestForService(ctx))
}

type preflightWriter struct {
	visit       *visit
	header      http.Header
	stopService func()
	hasBegun    bool
}

func (w *preflightWriter) Header() http.Header { return w.header }

func (w *preflightWriter) WriteHeader(status int) {
	if w.hasBegun || status < http.StatusOK {
		return
	}
	w.hasBegun = true
	to := w.visit.w
	passed := to.Header()
	for name, values := range w.header {
		name = http.CanonicalHeaderKey(name)
		if strings.HasPrefix(name, "Access-Control-") {
			passed[name] = values
		}
	}
	passed.Set("Vary", "Origin, Access-Control-Request-Method, Access-Control-Request-Headers")
	passed.Set("Content-Length", "0")
	w.visit.boundLastWrite()
	to.WriteHeader(http.StatusOK)
	_ = http.NewResponseController(to).Flush() // where that fails, the answer leaves when the service returns
	w.stopService()
}

func (w *preflightWriter) Write([]byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	return 0, http.ErrBodyNotAllowed
}
