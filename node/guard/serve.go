package guard

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/cacaonode/cacaonode/node/internal/repofile"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

const (
	// gracePeriod is how long running requests get to finish when the guard stops.
	gracePeriod = 3 * time.Second
	// longestHeader has room for a chain of some hundred tokens.
	longestHeader = 256 << 10
)

// unsentLimitedKey is true in the context of a request on whose connection [limitUnsent] has worked.
type unsentLimitedKey struct{}

// Serve listens on the settings' address until ctx ends: as a proxy if they name an upstream, and otherwise
// with [Guard.ForwardAuth] at /check. It calls ready with its URL, which the repo's "guard" file then holds.
// When Serve returns, no request is running.
func (g *Guard) Serve(ctx context.Context, ready func(url string)) error {
	if g.settings.Address == "" {
		return errors.New("the guard has no address; give --guard or guard.address")
	}
	handler := g.forwardAuthOnly()
	if g.settings.Upstream != "" {
		upstream, err := url.Parse(g.settings.Upstream)
		if err != nil {
			return err
		}
		proxy, closeIdle := g.proxyTo(upstream)
		defer closeIdle()
		handler = proxy
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", g.settings.Address)
	if err != nil {
		return fmt.Errorf("cannot serve the guard: %w; choose another address with --guard", err)
	}
	var running sync.RWMutex
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			running.RLock()
			defer running.RUnlock()
			if r.ContentLength != 0 { // net/http reads some of even a refused body
				_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(longestSilence))
			}
			handler.ServeHTTP(w, r)
		}),
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: longestHeader, DisableGeneralOptionsHandler: true,
		ErrorLog: wire.ServerLog(g.logger),
		ConnContext: func(ctx context.Context, connection net.Conn) context.Context {
			return context.WithValue(ctx, unsentLimitedKey{}, limitUnsent(connection))
		},
	}
	stopped := make(chan error, 1)
	go func() { stopped <- server.Serve(listener) }()
	path, address := filepath.Join(g.node.Repo(), repofile.Guard), "http://"+wire.Reachable(listener.Addr().(*net.TCPAddr))
	if err = repofile.Write(path, []byte(address)); err == nil {
		ready(address)
		select {
		case err = <-stopped:
		case <-ctx.Done():
		}
	}
	_ = os.Remove(path) // if it stays, the next command clears it
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), gracePeriod)
	defer cancel()
	if server.Shutdown(grace) != nil {
		err = errors.Join(err, server.Close())
	}
	running.Lock()
	defer running.Unlock()
	return err
}

func (g *Guard) forwardAuthOnly() http.Handler {
	check := g.ForwardAuth()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/check" {
			check.ServeHTTP(w, r)
			return
		}
		writeProblem(w, r, &refusal{status: http.StatusNotFound, code: noRoute, detail: "this port only answers a proxy, at /check"})
	})
}
