package guard

// A connection to the service carries many callers' requests, one after another. If the service loses its
// place in that stream, it runs a request that the guard has not judged, or its answers go to the wrong
// callers. This file keeps the two kinds of request that cause that off the shared connections.

import (
	"net"
	"net/http"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

type serviceTransport struct {
	shared *http.Transport
	// singleUse takes each request with a body. A service that answers without reading the body would find
	// it at the start of the next request. After "Connection: close" it reads none (RFC 9112, section 9.6).
	singleUse *http.Transport
	// headsByCaller has a pool for the HEAD requests of each recent caller. Some services wrongly answer a
	// HEAD with a body, which would be read as the next answer on that connection. The public routes share one
	// pool, in which only the headers of public answers could be mixed up.
	headsByCaller *lru.Cache[string, *http.Transport]
}

const (
	sharedConnections = 256
	callersWithPools  = 64
	callerConnections = 8
)

func newServiceTransport() *serviceTransport {
	closeIdle := func(_ string, pool *http.Transport) { pool.CloseIdleConnections() }
	headsByCaller, _ := lru.NewWithEvict(callersWithPools, closeIdle) // it fails only for a size of zero
	return &serviceTransport{shared: newPool(sharedConnections), singleUse: newPool(0), headsByCaller: headsByCaller}
}

func newPool(idleConnections int) *http.Transport {
	return &http.Transport{
		DialContext:         (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
		TLSHandshakeTimeout: 10 * time.Second,
		IdleConnTimeout:     90 * time.Second,
		MaxIdleConnsPerHost: idleConnections,
		DisableKeepAlives:   idleConnections == 0,
		DisableCompression:  true,
	}
}

func (t *serviceTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	switch {
	case r.Body != nil && r.Body != http.NoBody:
		return t.singleUse.RoundTrip(r)
	case r.Method == http.MethodHead:
		return t.poolForHeads(r.Header.Get(callerHeader)).RoundTrip(r)
	}
	return t.shared.RoundTrip(r)
}

func (t *serviceTransport) poolForHeads(caller string) *http.Transport {
	pool, isKnown := t.headsByCaller.Get(caller)
	if !isKnown { // of two that are made at once, the one that is replaced only idles out
		pool = newPool(callerConnections)
		t.headsByCaller.Add(caller, pool)
	}
	return pool
}

func (t *serviceTransport) closeIdle() {
	t.shared.CloseIdleConnections()
	t.headsByCaller.Purge()
}
