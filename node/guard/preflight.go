package guard

import (
	"net/http"
	"strings"
)

// isPreflight is false for a proxy's question, since the guard could not then hold back the answer's body.
func (v *visit) isPreflight() bool {
	header := v.r.Header
	return v.seesBody && v.signed.Method == http.MethodOptions && v.r.ContentLength == 0 &&
		header["Origin"] != nil && header["Access-Control-Request-Method"] != nil
}

// checkPreflight passes one only for a request that could be made.
func (v *visit) checkPreflight(o origin) error {
	if v.routes == nil {
		return nil
	}
	announced := v.signed
	announced.Method = v.r.Header.Get("Access-Control-Request-Method")
	_, _, err := v.routes.chainRequest(o, announced)
	return err
}

// preflightWriter passes on only a status and what a browser reads. Nobody signed the request, and a
// service that ignores the method, as Go's file server does, answers it with the resource.
type preflightWriter struct {
	to       http.ResponseWriter
	header   http.Header
	hasBegun bool
}

func (w *preflightWriter) Header() http.Header { return w.header }

func (w *preflightWriter) WriteHeader(status int) {
	if w.hasBegun || status < http.StatusOK {
		return
	}
	w.hasBegun = true
	for name, values := range w.header {
		if name = http.CanonicalHeaderKey(name); strings.HasPrefix(name, "Access-Control-") || name == "Vary" || name == "Allow" {
			w.to.Header()[name] = values
		}
	}
	w.to.WriteHeader(status)
}

func (w *preflightWriter) Write(data []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	return len(data), nil
}
