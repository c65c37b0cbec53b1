package api

import (
	"cmp"
	"errors"
	"net/http"
	"strings"

	"github.com/cacaonode/cacaonode/store"
)

// serveGateway gives boxo's answers this API's error format and cache headers.
func (s *Server) serveGateway(w http.ResponseWriter, r *http.Request) error {
	answer := &gatewayResponse{ResponseWriter: w, isPrivate: visitOf(r.Context()).credential != openAccess}
	s.gateway.ServeHTTP(answer, r)
	answer.WriteHeader(http.StatusOK) // if it has written nothing
	if answer.isError() {
		for _, name := range []string{"Etag", "Last-Modified", "Content-Length", "Content-Location", "X-Ipfs-Roots"} {
			w.Header().Del(name)
		}
		if strings.Contains(answer.errorText.String(), store.ErrUnavailable.Error()) { // boxo leaves only an error's text
			return store.ErrUnavailable
		}
		return failf(answer.status, "%s", cmp.Or(strings.TrimSpace(answer.errorText.String()), http.StatusText(answer.status)))
	}
	if w.Header().Get("X-Stream-Error") != "" { // a CAR that broke off must not end well, or caches would keep it
		return errors.Join(failf(http.StatusNotFound, "the CAR is not whole"), http.NewResponseController(w).Flush())
	}
	return nil
}

// gatewayResponse passes a result on, and holds an error back.
type gatewayResponse struct {
	http.ResponseWriter
	isPrivate bool
	status    int
	errorText strings.Builder
}

func (w *gatewayResponse) isError() bool { return w.status >= http.StatusBadRequest }

func (w *gatewayResponse) WriteHeader(status int) {
	if w.status != 0 {
		return
	}
	if w.status = status; w.isError() {
		return
	}
	if caching := w.Header().Get("Cache-Control"); w.isPrivate && caching != "" {
		w.Header().Set("Cache-Control", strings.Replace(caching, "public", "private", 1))
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *gatewayResponse) Write(data []byte) (int, error) {
	if w.WriteHeader(http.StatusOK); w.isError() {
		return w.errorText.Write(data)
	}
	return w.ResponseWriter.Write(data)
}
