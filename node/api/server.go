// Package api serves a node over HTTP: the JSON API, the IPFS gateway, metrics and the explorer.
//
// Start with [New], then [Server.Serve]. GET /openapi.json describes every route.
package api

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/budget"
	"github.com/cacaonode/cacaonode/node/internal/repofile"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

// gracePeriod is how long running requests get to finish when the server stops. The rest are answered 503.
const gracePeriod = 3 * time.Second

// Server is a node's HTTP API, by the node's [config.API].
type Server struct {
	node     *node.Node
	settings config.API // as at the start; secrets has what can be reloaded
	logger   *slog.Logger
	auditLog *throttledLog
	metrics  *metrics
	gateway  http.Handler

	address      *net.TCPAddr
	isLoopback   bool
	accessSecret string
	secrets      atomic.Pointer[secrets]
	reloading    sync.Mutex
	isAdvertised bool // under reloading

	limits           chain.Limits
	bodies           *budget.Budget
	working, waiting slotPool
	requests         sync.WaitGroup
	aborted          context.Context // ends when a stop will wait no longer for requests
}

// New checks the API's settings, and refuses any address but loopback unless a token is set. It opens
// no port. A nil logger discards.
func New(n *node.Node, logger *slog.Logger) (*Server, error) {
	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}
	settings := node.WithDefaults(n.Config()).API
	s := &Server{
		node: n, settings: settings, logger: logger, auditLog: &throttledLog{logger: logger, period: throttlePeriod},
		metrics: newMetrics(n), accessSecret: rand.Text(), aborted: context.Background(),
		limits:  chain.Limits(n.Config().Limits).OrDefaults(),
		bodies:  budget.New(int64(settings.InFlightBytes)),
		working: make(slotPool, settings.Concurrent), waiting: make(slotPool, settings.Waiting),
	}
	var err error
	if s.address, err = net.ResolveTCPAddr("tcp", settings.Address); err != nil {
		return nil, fmt.Errorf("the API address: %w", err)
	}
	s.isLoopback = s.address.IP.IsLoopback()
	loaded, err := s.loadSecrets(n.Config())
	if err != nil {
		return nil, err
	}
	s.secrets.Store(loaded)
	if s.gateway, err = newGateway(n, s.metrics.registry); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Server) listen() (listener net.Listener, url string, err error) {
	if listener, err = net.ListenTCP("tcp", s.address); err != nil {
		return nil, "", fmt.Errorf("cannot serve the API: %w; choose another address with --api", err)
	}
	host := wire.Reachable(listener.Addr().(*net.TCPAddr))
	if s.secrets.Load().certificate != nil {
		current := func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.secrets.Load().certificate, nil }
		return tls.NewListener(listener, &tls.Config{GetCertificate: current, MinVersion: tls.VersionTLS12}), "https://" + host, nil
	}
	return listener, "http://" + host, nil
}

// Register adds to what /metrics serves.
func (s *Server) Register(collector prometheus.Collector) error {
	return s.metrics.registry.Register(collector)
}

// Serve answers requests until ctx ends, and calls ready with the API's URL once it does. Meanwhile the
// repo's "api" file holds that URL, and commands in the repo use this server. When Serve returns, no
// request is running.
func (s *Server) Serve(ctx context.Context, ready func(url string)) error {
	listener, url, err := s.listen()
	if err != nil {
		return err
	}
	base, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	s.aborted = base
	server := &http.Server{
		Handler: s.handler(), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
		BaseContext: func(net.Listener) context.Context { return base },
		ErrorLog:    wire.ServerLog(s.logger),
	}
	stopped := make(chan error, 1)
	go func() { stopped <- server.Serve(listener) }()
	if err = s.advertise(url); err == nil {
		ready(url)
		select {
		case err = <-stopped:
		case <-ctx.Done():
		}
	}
	s.withdraw()
	if !drain(server, gracePeriod) {
		abort()
		if !drain(server, timeToAnswer) {
			err = errors.Join(err, server.Close())
		}
	}
	s.requests.Wait()
	s.auditLog.endPeriod()
	return err
}

// drain takes no more requests, and reports whether those that had begun were answered in time.
func drain(server *http.Server, patience time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return server.Shutdown(ctx) == nil
}

func (s *Server) advertise(url string) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if err := s.writeAccess(s.secrets.Load()); err != nil {
		return err
	}
	s.isAdvertised = true
	return repofile.Write(s.inRepo(repofile.API), []byte(url))
}

func (s *Server) withdraw() {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	s.isAdvertised = false
	repofile.Withdraw(s.node.Repo())
}
