// Package api serves a node over HTTP: the JSON API, the IPFS gateway, metrics and the explorer.
//
// Start with [New], then [Server.Serve]. GET /openapi.json describes every route.
package api

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/repofile"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

// gracePeriod is how long running requests get to finish when the server stops.
const gracePeriod = 3 * time.Second

// Server is a node's HTTP API, by the node's [config.API].
type Server struct {
	node     *node.Node
	settings config.API
	logger   *slog.Logger
	address  *net.TCPAddr
	tls      *tls.Config
	access   wire.Access

	isLoopback bool
	bodyLimit  int64
	slots      chan struct{}
	metrics    *metrics
	gateway    http.Handler
	requests   sync.WaitGroup
}

// New checks the API's settings, and refuses any address but loopback unless a token is set. It opens
// no port. A nil logger discards.
func New(n *node.Node, logger *slog.Logger) (*Server, error) {
	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}
	settings := n.Config().API
	s := &Server{
		node: n, settings: settings, logger: logger, access: wire.Access{Secret: rand.Text()},
		bodyLimit: int64(chain.Limits(n.Config().Limits).OrDefaults().Input),
		slots:     make(chan struct{}, settings.Concurrent), metrics: newMetrics(n),
	}
	var err error
	if s.address, err = net.ResolveTCPAddr("tcp", settings.Address); err != nil {
		return nil, fmt.Errorf("the API address: %w", err)
	}
	if s.isLoopback = s.address.IP.IsLoopback(); !s.isLoopback && settings.Token == "" {
		return nil, fmt.Errorf("the API address %s is not loopback, so it needs a bearer token; set api.token or CACAONODE_API_TOKEN", settings.Address)
	}
	if s.gateway, err = newGateway(n, s.metrics.registry); err != nil {
		return nil, err
	}
	if s.tls, err = s.loadTLS(); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Server) listen() (listener net.Listener, url string, err error) {
	if listener, err = net.ListenTCP("tcp", s.address); err != nil {
		return nil, "", fmt.Errorf("cannot serve the API: %w; choose another address with --api", err)
	}
	host := reachable(listener.Addr().(*net.TCPAddr))
	if s.tls != nil {
		return tls.NewListener(listener, s.tls), "https://" + host, nil
	}
	return listener, "http://" + host, nil
}

// reachable gives an address that this machine can dial.
func reachable(bound *net.TCPAddr) string {
	if bound.IP.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", strconv.Itoa(bound.Port))
	}
	return bound.String()
}

func (s *Server) loadTLS() (*tls.Config, error) {
	if s.settings.TLSCert == "" {
		return nil, nil
	}
	inRepo := func(path string) string {
		if filepath.IsAbs(path) {
			return path
		}
		return filepath.Join(s.node.Repo(), path)
	}
	certificate, err := tls.LoadX509KeyPair(inRepo(s.settings.TLSCert), inRepo(s.settings.TLSKey))
	if err != nil {
		return nil, fmt.Errorf("loading api.tls_cert and api.tls_key: %w", err)
	}
	s.access.Certificate = certificate.Certificate[0]
	return &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}, nil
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
	server := &http.Server{
		Handler: s.handler(), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
		BaseContext: func(net.Listener) context.Context { return base },
		ErrorLog:    slog.NewLogLogger(s.logger.Handler(), slog.LevelDebug),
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
	repofile.Withdraw(s.node.Repo())
	grace, cancel := context.WithTimeout(base, gracePeriod)
	defer cancel()
	if server.Shutdown(grace) != nil {
		abort()
		err = errors.Join(err, server.Close())
	}
	s.requests.Wait()
	return err
}

func (s *Server) advertise(url string) error {
	access, err := json.Marshal(s.access)
	if err == nil {
		err = repofile.Write(filepath.Join(s.node.Repo(), repofile.Access), access)
	}
	if err == nil {
		err = repofile.Write(filepath.Join(s.node.Repo(), repofile.API), []byte(url))
	}
	return err
}
