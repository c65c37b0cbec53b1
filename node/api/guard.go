package api

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

// guard wraps a route in its checks and limits, and turns its error into a problem document.
func (s *Server) guard(route route) http.Handler {
	observe := s.metrics.observer(route.pattern)
	return http.HandlerFunc(func(plain http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		defer s.requests.Done()
		started, w := time.Now(), &response{ResponseWriter: plain}
		w.Header()["X-Content-Type-Options"] = noSniff
		err := s.admit(w, r, route)
		if err != nil {
			s.fail(w, r, err)
		}
		observe(w.status, time.Since(started))
		if s.logger.Enabled(r.Context(), slog.LevelDebug) { // never the query, which may hold an endpoint's key
			s.logger.Debug("request", "route", route.pattern, "status", w.status, "took", time.Since(started))
		}
	})
}

var noSniff = []string{"nosniff"}

func (s *Server) admit(w *response, r *http.Request, route route) error {
	if err := s.checkOrigin(r, route); err != nil {
		return err
	}
	isOwner, err := s.checkCredentials(w, r, route)
	if err != nil {
		return err
	}
	if route.access == limited || route.access == lengthy {
		release, err := s.takeSlot(w, r, isOwner)
		if err != nil {
			return err
		}
		defer release()
	}
	if isOwner {
		return route.handle(w, r)
	}
	if r.ContentLength > s.bodyLimit {
		return s.bodyTooLarge()
	}
	if r.ContentLength != 0 {
		r.Body = http.MaxBytesReader(w.ResponseWriter, r.Body, s.bodyLimit)
	}
	if route.access == lengthy {
		return route.handle(w, r)
	}
	const timeToAnswer = 5 * time.Second // after the work's time is up
	deadline, control := time.Now().Add(s.settings.Timeout.Duration), http.NewResponseController(w)
	// These fail only on a connection that is gone, which the handler then finds out.
	if r.ContentLength != 0 {
		_ = control.SetReadDeadline(deadline)
	}
	_ = control.SetWriteDeadline(deadline.Add(timeToAnswer))
	ctx, cancel := context.WithDeadline(r.Context(), deadline)
	defer cancel()
	return route.handle(w, r.WithContext(ctx))
}

func (s *Server) bodyTooLarge() error {
	err := failf(http.StatusRequestEntityTooLarge, "the body is over the limit of %d (limits.input); the command line streams a CAR of any size", s.bodyLimit)
	err.Code = chain.TooLarge
	return err
}

// takeSlot refuses work past the limit. A command in the repo waits its turn instead, as it would without a daemon.
func (s *Server) takeSlot(w *response, r *http.Request, isOwner bool) (release func(), err error) {
	release = func() { <-s.slots }
	if isOwner {
		select {
		case s.slots <- struct{}{}:
			return release, nil
		case <-r.Context().Done():
			return nil, r.Context().Err()
		}
	}
	select {
	case s.slots <- struct{}{}:
		return release, nil
	default:
		w.Header().Set("Retry-After", "1")
		return nil, failf(http.StatusTooManyRequests, "%d requests are in progress, which is the limit (api.concurrent); try again", cap(s.slots))
	}
}

// checkOrigin keeps a web page from driving a node on loopback, by its own name or by DNS rebinding.
func (s *Server) checkOrigin(r *http.Request, route route) error {
	if !s.isLoopback {
		return nil
	}
	host, port := splitHost(r.Host)
	if !isLoopbackName(host) {
		return failf(http.StatusForbidden, "the Host %q is not this machine's loopback", r.Host)
	}
	if text := r.Header.Get("Origin"); text != "" {
		origin, err := url.Parse(text)
		if err != nil || !isLoopbackName(origin.Hostname()) || origin.Port() != port {
			return failf(http.StatusForbidden, "requests from the Origin %q are refused", text)
		}
	}
	// An image or a form sends no Origin with a GET. A link to the explorer may come from anywhere.
	if site := r.Header.Get("Sec-Fetch-Site"); route.access != open && (site == "cross-site" || site == "same-site") {
		return failf(http.StatusForbidden, "requests from other sites are refused")
	}
	return nil
}

func splitHost(authority string) (host, port string) {
	host, port, err := net.SplitHostPort(authority)
	if err != nil {
		return strings.Trim(authority, "[]"), ""
	}
	return host, port
}

func isLoopbackName(host string) bool {
	address, err := netip.ParseAddr(host)
	return err == nil && address.IsLoopback() || strings.EqualFold(host, "localhost")
}

func (s *Server) checkCredentials(w *response, r *http.Request, route route) (isOwner bool, err error) {
	if secret := r.Header.Get(wire.OwnerHeader); secret != "" {
		if !sameSecret(secret, s.access.Secret) {
			return false, failf(http.StatusMisdirectedRequest, "this daemon serves another repo, or has been restarted")
		}
		return true, nil
	}
	if s.settings.Token == "" || route.access == open {
		return false, nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") || !sameSecret(token, s.settings.Token) {
		w.Header().Set("WWW-Authenticate", "Bearer")
		return false, failf(http.StatusUnauthorized, `this API needs its token, as "Authorization: Bearer TOKEN"`)
	}
	return false, nil
}

// sameSecret compares hashes, so that not even the length leaks.
func sameSecret(given, want string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(want))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1
}
