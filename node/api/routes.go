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

// cost says which of the limits apply to a route.
type cost uint8

const (
	limited cost = iota // a slot and the time limit
	lengthy             // only a slot: its time grows with the store
	slight              // no slot, so that it answers when the node is overloaded
)

type route struct {
	pattern string
	scope   scope // the least that it needs
	cost    cost
	handle  func(w http.ResponseWriter, r *http.Request) error
}

func (s *Server) routes() []route {
	return []route{
		{"POST /v1/verify", ask, limited, s.verify},
		{"POST /v1/authorize", ask, limited, s.authorize},
		{"POST /v1/nonces", ask, limited, reporting(s.node.NewNonce)},
		{"POST /v1/login", ask, limited, s.login},
		{"POST /v1/import", write, limited, s.importInput},
		{"POST /v1/show", ask, limited, s.show},
		{"POST /v1/convert", ask, limited, s.convert},
		{"POST /v1/drafts", ask, limited, withJSON(s.prepare)},
		{"POST /v1/delegate", write, limited, withJSON(s.delegate)},
		{"POST /v1/revoke", write, limited, withJSON(s.revoke)},
		{"GET /v1/chains/{cid}", ask, limited, s.chain},
		{"GET /v1/tokens", ask, limited, withQuery(wire.Listing, s.node.List)},
		{"GET /v1/tokens/{cid}", ask, limited, s.token},
		{"POST /v1/remove", admin, limited, withQuery(wire.Removing, s.remove)},
		{"GET /v1/export", ask, lengthy, s.export},
		{"POST /v1/export", ask, limited, s.export},
		{"POST /v1/gc", admin, lengthy, withQuery(wire.Collecting, s.collect)},
		{"POST /v1/check", admin, lengthy, withQuery(wire.Checking, s.check)},
		{"GET /v1/node", ask, slight, reporting(s.node.Identity)},
		{"GET /v1/peers", ask, slight, reporting(s.node.Peers)},
		{"GET /ipfs/{path...}", ask, limited, s.serveGateway},
		{"GET /metrics", ask, slight, serving(s.metrics.handler())},
		{"GET /healthz", nothing, slight, s.health},
		{"GET /readyz", nothing, slight, s.readiness},
		{"GET /openapi.json", nothing, slight, describe},
		{"GET /{$}", nothing, slight, serving(explorer.Handler())},
		{"GET /explorer/{file}", nothing, slight, serving(explorer.Handler())},
	}
}

func (s *Server) handler() http.Handler {
	mux := http.NewServeMux()
	for _, route := range s.routes() {
		mux.Handle(route.pattern, s.admitting(route))
	}
	mux.Handle("/", s.admitting(route{"unknown", nothing, slight, func(w http.ResponseWriter, r *http.Request) error {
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
