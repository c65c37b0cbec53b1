package guard

// Some headers make a service act on another method, path or host than the one that was judged. The guard
// refuses those that a caller would mean, and drops those that only a proxy should set. Names are compared
// as CGI-style servers see them, to which all punctuation is the same.

import (
	"net/http"
	"slices"
	"strings"
)

// overrideHeaders change what a request asks for, or name a second resource that the guard does not judge.
var overrideHeaders = []string{
	"x-http-method-override", "x-http-method", "x-method-override", "x-original-url", "x-rewrite-url",
	"x-amz-copy-source", "x-amz-rename-source", "x-goog-copy-source", "x-ms-copy-source", "x-ms-rename-source",
	"x-copy-from", "x-object-manifest", "x-symlink-target", "destination-account",
}

// judgedHeaders are read by the guard under these names, so a service must not find them under another.
var judgedHeaders = []string{
	"content-length", "transfer-encoding", "content-type", "content-digest", "destination", "overwrite",
}

// checkHeaders refuses the headers that could make a service read the request differently.
func checkHeaders(header http.Header) error {
	for name, values := range header {
		plain := cgiName(name)
		isMisspelled := slices.Contains(judgedHeaders, plain) && name != http.CanonicalHeaderKey(plain)
		isUpgrade := plain == "upgrade" && !isOfferOfHTTP2(values)
		if isMisspelled || isUpgrade || slices.Contains(overrideHeaders, plain) {
			return unsafeHeaderError(name)
		}
	}
	return nil
}

func unsafeHeaderError(name string) error {
	return refusef(unsafeHeader, "the header %s is not allowed, since it could change what the request does", name)
}

// isOfferOfHTTP2 recognises the Upgrade that curl and Java send with ordinary requests. They go on in
// HTTP/1.1 if it is ignored.
func isOfferOfHTTP2(upgrade []string) bool {
	return len(upgrade) == 1 && strings.EqualFold(upgrade[0], "h2c")
}

// dropCallersClaims removes what only the guard may tell a service, and an offer to leave HTTP/1.1, after
// which the guard would see no further request.
func dropCallersClaims(header http.Header) {
	if header["Upgrade"] != nil {
		delete(header, "Connection")
	}
	for name := range header {
		plain := cgiName(name)
		if strings.HasPrefix(plain, "cacao-") || plain == "upgrade" || plain == "http2-settings" {
			delete(header, name)
		}
	}
}

// isProxysHeader reports whether some services take a path, a host or a method from a header, trusting that
// their proxy has set it.
func isProxysHeader(name string) bool {
	plain := cgiName(name)
	return strings.HasPrefix(plain, "x-forwarded-") || slices.Contains(otherProxysHeaders, plain)
}

var otherProxysHeaders = []string{
	"forwarded", "x-original-uri", "x-original-host", "x-original-method", "x-script-name",
}

// forwardedHeaders are the X-Forwarded-* headers that docs/proxies/nginx.conf or Traefik replaces. nginx
// cannot drop headers by prefix, so forward auth refuses any other, which would reach the service.
var forwardedHeaders = []string{
	"content-length", "for", "host", "method", "port", "prefix", "proto", "protocol", "scheme", "server", "ssl",
	"tls-client-cert", "tls-client-cert-info", "uri",
}

func checkForwardedHeaders(header http.Header) error {
	for name := range header {
		rest, isForwarded := strings.CutPrefix(cgiName(name), "x-forwarded-")
		if isForwarded && !slices.Contains(forwardedHeaders, rest) {
			return unsafeHeaderError(name)
		}
	}
	return nil
}

// cgiName spells a header's name in lower case, with a hyphen for all punctuation.
func cgiName(name string) string {
	return strings.Map(func(c rune) rune {
		switch {
		case 'A' <= c && c <= 'Z':
			return c + 'a' - 'A'
		case 'a' <= c && c <= 'z', '0' <= c && c <= '9':
			return c
		}
		return '-'
	}, name)
}
