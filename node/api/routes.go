package api

import (
	_ "embed"
	"net/http"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/node/internal/explorer"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

//go:embed openapi.json
var openAPI []byte

// routeLimits says which of the server's limits apply to a route.
type routeLimits uint8

const (
	slotAndTimeout routeLimits = iota
	slotOnly                   // its time grows with the store
	unlimited                  // so that it answers when the node is overloaded
)

type route struct {
	pattern string
	scope   scope // the least that it needs
	limits  routeLimits
	handle  func(w http.ResponseWriter, r *http.Request) error
}

func (s *Server) routes() []route {
	return []route{
		{"POST /v1/verify", askScope, slotAndTimeout, s.verify},
		{"POST /v1/authorize", askScope, slotAndTimeout, s.authorize},
		{"POST /v1/nonces", askScope, slotAndTimeout, withoutArguments(s.node.NewNonce)},
		{"POST /v1/login", askScope, slotAndTimeout, s.login},
		{"POST /v1/import", writeScope, slotAndTimeout, s.importInput},
		{"POST /v1/show", askScope, slotAndTimeout, s.show},
		{"POST /v1/convert", askScope, slotAndTimeout, s.convert},
		{"POST /v1/drafts", askScope, slotAndTimeout, withJSON(s.prepare)},
		{"POST /v1/delegate", writeScope, slotAndTimeout, withJSON(s.delegate)},
		{"POST /v1/revoke", writeScope, slotAndTimeout, withJSON(s.revoke)},
		{"GET /v1/chains/{cid}", askScope, slotAndTimeout, s.chain},
		{"GET /v1/tokens", askScope, slotAndTimeout, withQuery(wire.Listing, s.node.List)},
		{"GET /v1/tokens/{cid}", askScope, slotAndTimeout, s.token},
		{"POST /v1/remove", adminScope, slotAndTimeout, withQuery(wire.Removing, s.remove)},
		{"GET /v1/export", askScope, slotOnly, s.export},
		{"POST /v1/export", askScope, slotAndTimeout, s.export},
		{"POST /v1/gc", adminScope, slotOnly, withQuery(wire.Collecting, s.collect)},
		{"POST /v1/check", adminScope, slotOnly, withQuery(wire.Checking, s.check)},
		{"GET /v1/node", askScope, unlimited, withoutArguments(s.node.Identity)},
		{"GET /v1/peers", askScope, unlimited, withoutArguments(s.node.Peers)},
		{"GET /ipfs/{path...}", askScope, slotAndTimeout, s.serveGateway},
		{"GET /metrics", askScope, unlimited, withHandler(s.metrics.handler())},
		{"GET /healthz", noScope, unlimited, s.health},
		{"GET /readyz", noScope, unlimited, s.readiness},
		{"GET /openapi.json", noScope, unlimited, serveOpenAPI},
		{"GET /{$}", noScope, unlimited, withHandler(explorer.Handler())},
		{"GET /explorer/{file}", noScope, unlimited, withHandler(explorer.Handler())},
	}
}

func (s *Server) handler() http.Handler {
	mux := http.NewServeMux()
	for _, route := range s.routes() {
		mux.Handle(route.pattern, s.withChecks(route))
	}
	mux.Handle("/", s.withChecks(route{"unknown", noScope, unlimited, func(w http.ResponseWriter, r *http.Request) error {
		allowed := slices.DeleteFunc([]string{http.MethodGet, http.MethodPost}, func(method string) bool {
			_, pattern := mux.Handler(&http.Request{Method: method, URL: r.URL})
			return pattern == "/"
		})
		if len(allowed) > 0 {
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			return failf(http.StatusMethodNotAllowed, "this route takes %s", strings.Join(allowed, " or "))
		}
		return failf(http.StatusNotFound, "there is no such route; /openapi.json lists them")
	}}))
	return mux
}

func withHandler(handler http.Handler) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		handler.ServeHTTP(w, r)
		return nil
	}
}

func serveOpenAPI(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", wire.JSON)
	_, err := w.Write(openAPI)
	return err
}

func (s *Server) health(w http.ResponseWriter, _ *http.Request) error {
	if s.node.Health() != nil { // the cause names paths, and this route needs no token
		return failf(http.StatusServiceUnavailable, "the store has failed or is damaged; see the log, then restart the node")
	}
	return writeJSON(w, map[string]string{"status": "ok"})
}

func (s *Server) readiness(w http.ResponseWriter, _ *http.Request) error {
	if err := s.node.Ready(); err != nil {
		return failf(http.StatusServiceUnavailable, "%s", err)
	}
	return writeJSON(w, map[string]string{"status": "ok"})
}
