package guard

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/httpsig"
)

// origin is a public name of the service, as signatures and resources spell it.
type origin struct{ scheme, authority string }

func (o origin) String() string { return o.scheme + "://" + o.authority }

type origins []origin

func parseOrigins(texts []string) (all origins, _ error) {
	for _, text := range texts {
		u, err := url.Parse(text)
		if err != nil {
			return nil, err
		}
		o := origin{u.Scheme, httpsig.Authority(u.Scheme, u.Host)}
		if slices.Contains(all, o) {
			continue
		}
		if slices.ContainsFunc(all, func(other origin) bool { return other.authority == o.authority }) {
			return nil, fmt.Errorf("two of the guard's origins have the host %s, so no request could say which it is for", o.authority)
		}
		all = append(all, o)
	}
	return all, nil
}

// pick never lets the sender name an origin of its own, or a signature for another service would pass here.
func (all origins) pick(host string) (origin, error) {
	for _, o := range all {
		if len(all) == 1 || o.authority == httpsig.Authority(o.scheme, host) {
			return o, nil
		}
	}
	return origin{}, refusef(unknownHost, "the request's host is not one of this service's")
}

// targetOf returns the path and query as they were sent, which the parsed URL may spell otherwise.
func targetOf(r *http.Request) string {
	if r.RequestURI == "" { // it came through no server
		return r.URL.RequestURI()
	}
	if rest, isAbsolute := strings.CutPrefix(r.RequestURI[min(len(r.URL.Scheme), len(r.RequestURI)):], "://"); isAbsolute && r.URL.Host != "" {
		if at := strings.IndexAny(rest, "/?"); at >= 0 {
			return rest[at:]
		}
	}
	return r.RequestURI
}

// overrideHeaders are the headers by which some services change what a request asks for.
var overrideHeaders = []string{"upgrade", "x-http-method-override", "x-http-method", "x-method-override", "x-original-url", "x-rewrite-url"}

// checkUnambiguous refuses what a service might read differently.
func checkUnambiguous(target string, r httpsig.Request) error {
	if !strings.HasPrefix(target, "/") || strings.ContainsFunc(target, func(c rune) bool { return c <= ' ' || c > '~' || c == '#' }) {
		return refusef(unsafePath, `the path must begin with "/", and it and the query must have "#", spaces and all but ASCII escaped`)
	}
	if strings.Contains(r.Path, "//") || strings.Contains(r.Path, "%2F") || strings.Contains(r.Path, "%2f") || !chain.IsSafePath(r.Path) {
		return refusef(unsafePath, `the path may not have "//", an escaped "/", a dot segment, a backslash, a control character, a final space, or a broken or double escape`)
	}
	for name := range r.Header {
		if first := name[0] | 0x20; (first == 'u' || first == 'x') && slices.ContainsFunc(overrideHeaders, func(refused string) bool { return len(name) == len(refused) && cgiName(name) == refused }) {
			return refusef(unsafeHeader, "the header %s is not allowed, since it could change what the request does", name)
		}
	}
	return nil
}

// cgiName spells a header's name as CGI-style servers see it, to which all punctuation is the same.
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
