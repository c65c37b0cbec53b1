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

// checkTarget refuses a path and query that a service might read differently.
func checkTarget(target string) error {
	mustBeEscaped := func(c rune) bool { return c <= ' ' || c > '~' || c == '#' }
	if !strings.HasPrefix(target, "/") || strings.ContainsFunc(target, mustBeEscaped) {
		return refusef(unsafePath,
			`the path must begin with "/", and it and the query must have "#", spaces and all but ASCII escaped`)
	}
	path, _, _ := strings.Cut(target, "?")
	hasEscapedSlash := strings.Contains(path, "%2F") || strings.Contains(path, "%2f")
	if hasEscapedSlash || strings.Contains(path, "//") || !chain.IsSafePath(path) {
		return refusef(unsafePath, `the path may not have "//", an escaped "/", a dot segment, a backslash, `+
			`a control character, a final space, or a broken or double escape`)
	}
	return nil
}
