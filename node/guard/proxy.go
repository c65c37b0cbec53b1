package guard

import (
	"errors"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
)

// longestAuthorization leaves room for other headers in the 8 KiB that many servers take.
const longestAuthorization = 6 << 10

// proxyTo passes on what the middleware lets through, with its path and query exactly as they were signed.
func (g *Guard) proxyTo(upstream *url.URL) (_ http.Handler, closeIdle func()) {
	transport := newServiceTransport()
	proxy := &httputil.ReverseProxy{
		Transport:      transport,
		BufferPool:     &buffers{},
		Rewrite:        func(r *httputil.ProxyRequest) { g.rewrite(r, upstream) },
		ModifyResponse: giveType,
		ErrorHandler:   g.failUpstream,
		ErrorLog:       slog.NewLogLogger(g.logger.Handler(), slog.LevelDebug),
	}
	return g.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Connection") // the proxy would drop each header that it names, signed or the guard's own
		proxy.ServeHTTP(w, r)
	})), transport.closeIdle
}

func (g *Guard) rewrite(r *httputil.ProxyRequest, upstream *url.URL) {
	o, _ := g.origins.pick(r.In.Host) // the middleware has set it
	prefix := strings.TrimSuffix(upstream.EscapedPath(), "/")
	path, query, hasQuery := strings.Cut(targetOf(r.In), "?")
	r.Out.URL = &url.URL{
		Scheme: upstream.Scheme, Host: upstream.Host, Opaque: prefix + path, RawQuery: query, ForceQuery: hasQuery,
	}

	header := r.Out.Header
	if values := header[destinationHeader]; values != nil {
		writtenOrigin, path, _ := splitDestination(values, o) // the middleware has checked it
		header.Set(destinationHeader, writtenOrigin+prefix+path)
	}
	// A long chain would make the service refuse the request. Cacao-Chain names its tip.
	if header["Signature-Input"] != nil && len(header.Get("Authorization")) > longestAuthorization {
		delete(header, "Authorization")
	}
	for name := range header {
		if isProxysHeader(name) {
			delete(header, name)
		}
	}
	header["X-Forwarded-For"] = r.In.Header["X-Forwarded-For"]
	r.SetXForwarded()
	header.Set("X-Forwarded-Proto", o.scheme)
}

// giveType keeps net/http, a further proxy or a browser from guessing that somebody's upload is HTML.
func giveType(answer *http.Response) error {
	hasBody := answer.ContentLength != 0 && answer.StatusCode != http.StatusNotModified
	if hasBody && answer.Header.Get("Content-Type") == "" {
		answer.Header.Set("Content-Type", "application/octet-stream")
	}
	return nil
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
