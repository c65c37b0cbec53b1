// Package guard lets a request through to a service only if its sender signed it, and owns the resource or
// shows a chain that allows it.
//
// Start with [New]. [Guard.Middleware] then wraps a handler, which learns who called from [DecisionOf].
// [Guard.Serve] runs the same checks as a reverse proxy, or for another proxy. Clients sign with package httpsig.
package guard

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
)

// The headers that tell a service of a decision. Each is always sent, though it may be empty.
const (
	callerHeader = "Cacao-Caller"
	ownerHeader  = "Cacao-Owner"
	chainHeader  = "Cacao-Chain"
)

// Decision is why a request was let through. It is empty for a public route and for a CORS preflight.
type Decision struct {
	// Caller signed the request, and acts for Owner. Both are principals: a wallet's address is in lower case.
	Caller, Owner string
	// Chain is the CID of the tip, or empty if the caller is the owner.
	Chain             string
	Resource, Ability string
}

type decisionKey struct{}

// DecisionOf returns the decision about a request that came through [Guard.Middleware]. ok is false unless
// a caller signed the request and was allowed.
func DecisionOf(ctx context.Context) (decision Decision, ok bool) {
	decision, _ = ctx.Value(decisionKey{}).(Decision)
	return decision, decision.Caller != ""
}

func (d Decision) setIn(header http.Header) {
	values := []string{d.Caller, d.Owner, d.Chain}
	header[callerHeader], header[ownerHeader], header[chainHeader] = values[0:1:1], values[1:2:2], values[2:3:3]
}

// Guard is safe for concurrent use.
type Guard struct {
	node     *node.Node
	settings config.Guard
	options  node.Options
	origins  origins
	routes   *routes // nil if there are none
	budgets  budgets
	watcher  *watcher
	logger   *slog.Logger
	metrics  *metrics
}

// New makes a guard by the node's [config.Guard]. It opens no port. A nil logger discards.
func New(n *node.Node, logger *slog.Logger) (*Guard, error) {
	settings := node.WithDefaults(n.Config()).Guard
	if len(settings.Origins) == 0 {
		return nil, errors.New("the guard needs the service's public origin, such as https://files.example.com; give --origin or guard.origins")
	}
	g := &Guard{
		node:     n,
		settings: settings,
		options:  node.Options{MaxStaleness: n.StalenessBound(), RootDomains: settings.RootDomains},
		budgets:  newBudgets(settings.MaxBody),
		logger:   cmp.Or(logger, slog.New(slog.DiscardHandler)),
		metrics:  newMetrics(),
	}
	g.watcher = newWatcher(g)
	var err error
	if g.origins, err = parseOrigins(settings.Origins); err != nil {
		return nil, err
	}
	if g.routes, err = parseRoutes(settings.Routes, g.origins); err != nil {
		return nil, err
	}
	return g, nil
}

// Metrics counts the guard's decisions. Register it wherever the program serves its metrics.
func (g *Guard) Metrics() prometheus.Collector { return g.metrics }

// Middleware answers a refused request itself. next gets the others, with the whole body checked against
// its digest, and with the headers Cacao-Caller, Cacao-Owner and Cacao-Chain set by the guard alone.
//
// If the caller's chain is revoked or expires while next is answering, the request's context ends, writes
// fail and the connection is broken off. A guarded answer always leaves with "Cache-Control: private, no-store".
//
// next also gets CORS preflights, which nobody signs, so it must not act on an OPTIONS request. Only the
// CORS headers of that answer are passed on.
func (g *Guard) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		v := g.newVisit(w, r, r.Method, r.Host, targetOf(r))
		v.seesBody = true
		v.canDropType = true
		defer v.releaseBody()
		switch {
		case !v.admit():
			v.boundLastWrite()
		case v.isPreflight():
			v.servePreflight(next)
		default:
			v.serveAnswer(next)
		}
	})
}

// ForwardAuth answers a proxy that asks about the request in X-Forwarded-Method, -Uri, -Host and
// -Content-Length. It sees no body, so the service must check Content-Digest, and refuse a body without one.
// It sees no answer either, and so cannot cut one off.
//
// A proxy that asks with the query "drops=content-type" promises to drop that header when the answer has
// "Cacao-Drop: content-type". Behind any other, a wallet must sign its Content-Type.
func (g *Guard) ForwardAuth() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		only := func(name string) string {
			if values := r.Header[name]; len(values) == 1 {
				return values[0]
			}
			return ""
		}
		v := g.newVisit(w, r, only("X-Forwarded-Method"), only("X-Forwarded-Host"), only("X-Forwarded-Uri"))
		if length := only("X-Forwarded-Content-Length"); length != "" { // the question's own length is zero
			v.signed.Header = r.Header.Clone()
			v.signed.Header.Set("Content-Length", length)
		}
		v.canDropType = r.URL.RawQuery == "drops=content-type"
		if !v.admit() {
			return
		}
		v.decision.setIn(w.Header())
		w.Header()["Cache-Control"] = noStore
		if v.hasUnsignedType() {
			w.Header().Set("Cacao-Drop", "content-type")
		}
	})
}
