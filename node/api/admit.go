package api

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/cacaonode/cacaonode/node/internal/caller"
)

// timeToAnswer is what a request has for its answer once its work is ended, by the time limit or by a stop.
const timeToAnswer = 5 * time.Second

// withChecks wraps a route in its checks and limits, and turns its error into a problem document.
func (s *Server) withChecks(route route) http.Handler {
	observe := s.metrics.observer(route.pattern)
	return http.HandlerFunc(func(plain http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		defer s.requests.Done()
		started, v := time.Now(), &visit{server: s, response: response{ResponseWriter: plain}, client: r.RemoteAddr, credential: noCredential}
		w := &v.response
		defer func() { w.ResponseWriter = nil }() // a cached chain keeps the context, and would keep the whole request
		w.Header()["X-Content-Type-Options"] = noSniff
		if err := v.admit(r, route, started); err != nil {
			f := s.classify(err)
			v.auditRefusal(route, f)
			s.fail(w, r, f)
		}
		observe(w.status, time.Since(started))
		if s.logger.Enabled(r.Context(), slog.LevelDebug) { // never the query, which may hold an endpoint's key
			s.logger.Debug("request", "client", v.client, "route", route.pattern, "status", w.status, "took", time.Since(started))
		}
	})
}

var noSniff = []string{"nosniff"}

func (v *visit) admit(r *http.Request, route route, started time.Time) (err error) {
	s, w := v.server, &v.response
	// Setting a deadline fails only on a connection that is gone, which reading or writing then finds out.
	deadline, control := started.Add(s.settings.Timeout.Duration), http.NewResponseController(w)
	if err = s.checkOrigin(r, route); err == nil {
		v.credential, err = s.authenticate(w, r, route)
	}
	if r.ContentLength != 0 && !v.isCommand() { // net/http reads some of even a refused body
		_ = control.SetReadDeadline(deadline)
	}
	if err != nil {
		return err
	}
	if err := v.checkScope(r, route); err != nil {
		return err
	}
	ctx := r.Context()
	if route.limits != unlimited {
		if err := v.takeSlot(ctx); err != nil {
			return err
		}
		defer v.releaseSlot()
		ctx = caller.With(ctx, v)
	}
	if route.limits != slotOnly && !v.isCommand() {
		_ = control.SetWriteDeadline(deadline.Add(timeToAnswer))
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline)
		defer cancel()
	}
	if r = r.WithContext(ctx); r.ContentLength != 0 && route.limits != unlimited {
		return v.handleWithBody(r, route)
	}
	return route.handle(w, r)
}
