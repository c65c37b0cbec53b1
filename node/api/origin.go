package api

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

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
	if site := r.Header.Get("Sec-Fetch-Site"); route.scope != noScope && (site == "cross-site" || site == "same-site") {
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
