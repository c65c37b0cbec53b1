package guard

import (
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"time"
)

// proxyTo passes on what the middleware lets through, with its path and query exactly as they were signed.
func (g *Guard) proxyTo(upstream *url.URL) (_ http.Handler, closeIdle func()) {
	transport := &http.Transport{
		DialContext:         (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
		TLSHandshakeTimeout: 10 * time.Second, IdleConnTimeout: 90 * time.Second, MaxIdleConnsPerHost: 256, DisableCompression: true,
	}
	prefix := strings.TrimSuffix(upstream.EscapedPath(), "/")
	proxy := &httputil.ReverseProxy{
		Transport: transport, BufferPool: &buffers{}, ErrorHandler: g.failUpstream,
		ErrorLog: slog.NewLogLogger(g.logger.Handler(), slog.LevelDebug),
		Rewrite: func(r *httputil.ProxyRequest) {
			path, query, _ := strings.Cut(targetOf(r.In), "?")
			r.Out.URL = &url.URL{Scheme: upstream.Scheme, Host: upstream.Host, Opaque: prefix + path, RawQuery: query}
			for name := range r.Out.Header { // some services take a path or a host from these
				if plain := cgiName(name); strings.HasPrefix(plain, "x-forwarded-") || plain == "x-original-uri" {
					delete(r.Out.Header, name)
				}
			}
			r.Out.Header["X-Forwarded-For"] = r.In.Header["X-Forwarded-For"]
			r.SetXForwarded()
			o, _ := g.origins.pick(r.In.Host) // the middleware has set it
			r.Out.Header.Set("X-Forwarded-Proto", o.scheme)
		},
	}
	return g.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Connection") // the proxy would drop each header that it names, signed or the guard's own
		proxy.ServeHTTP(deadlineWriter{w}, r)
	})), transport.CloseIdleConnections
}

func (g *Guard) failUpstream(w http.ResponseWriter, r *http.Request, err error) {
	if _, isTooLarge := errors.AsType[*http.MaxBytesError](err); isTooLarge {
		writeProblem(w, r, refusalOf(errBodyTooLarge()))
		return
	}
	if r.Context().Err() == nil {
		g.logger.Warn("the guarded service did not answer", "error", err)
	}
	writeProblem(w, r, &refusal{status: http.StatusBadGateway, code: "service_failed", detail: "the request was allowed, but the service did not answer"})
}

// deadlineWriter gives up on a caller that has stopped reading, but not on a service that is slow.
type deadlineWriter struct{ http.ResponseWriter }

func (w deadlineWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w deadlineWriter) Write(data []byte) (int, error) {
	control := http.NewResponseController(w.ResponseWriter)
	_ = control.SetWriteDeadline(time.Now().Add(longestSilence)) // which fails only where the write does not wait
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	return w.ResponseWriter.Write(data)
}

// buffers spares allocating 32 KiB for each answer.
type buffers struct{ pool sync.Pool }

type buffer [32 << 10]byte

func (b *buffers) Get() []byte {
	if used, ok := b.pool.Get().(*buffer); ok {
		return used[:]
	}
	return new(buffer)[:]
}

func (b *buffers) Put(used []byte) { b.pool.Put((*buffer)(used)) }
