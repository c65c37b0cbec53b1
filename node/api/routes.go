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

// access says which of the guards apply to a route.
type access uint8

const (
	limited access = iota // token, a slot and the time limit
	lengthy               // token and a slot: its time grows with the store
	watched               // token only, so that it answers when the node is overloaded
	open                  // holds nothing of the store's
)

type route struct {
	pattern string
	access  access
	handle  func(w http.ResponseWriter, r *http.Request) error
}

func (s *Server) routes() []route {
	return []route{
		{"POST /v1/verify", limited, s.verify},
		{"POST /v1/authorize", limited, s.authorize},
		{"POST /v1/import", limited, s.importInput},
		{"POST /v1/show", limited, s.show},
		{"POST /v1/convert", limited, s.convert},
		{"POST /v1/drafts", limited, withJSON(s.prepare)},
		{"POST /v1/delegate", limited, withJSON(s.node.Delegate)},
		{"POST /v1/revoke", limited, withJSON(s.node.Revoke)},
		{"GET /v1/chains/{cid}", limited, s.chain},
		{"GET /v1/tokens", limited, withQuery(wire.Listing, s.node.List)},
		{"GET /v1/tokens/{cid}", limited, s.token},
		{"POST /v1/remove", limited, withQuery(wire.Removing, s.remove)},
		{"GET /v1/export", lengthy, s.export},
		{"POST /v1/export", limited, s.export},
		{"POST /v1/gc", lengthy, withQuery(wire.Collecting, s.node.Collect)},
		{"POST /v1/check", lengthy, withQuery(wire.Checking, s.check)},
		{"GET /v1/node", watched, reporting(s.node.Identity)},
		{"GET /v1/peers", watched, reporting(s.node.Peers)},
		{"GET /ipfs/{path...}", limited, serving(s.gateway)},
		{"GET /metrics", watched, serving(s.metrics.handler())},
		{"GET /healthz", open, s.health},
		{"GET /readyz", open, s.readiness},
		{"GET /openapi.json", open, describe},
		{"GET /{$}", open, serving(explorer.Handler())},
		{"GET /explorer/{file}", open, serving(explorer.Handler())},
	}
}

func (s *Server) handler() http.Handler {
	mux := http.NewServeMux()
	for _, route := range s.routes() {
		mux.Handle(route.pattern, s.guard(route))
	}
	mux.Handle("/", s.guard(route{"unknown", open, func(w http.ResponseWriter, r *http.Request) error {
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

func serving(handler http.Handler) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		handler.ServeHTTP(w, r)
		return nil
	}
}

func describe(w http.ResponseWriter, _ *http.Request) error {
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
