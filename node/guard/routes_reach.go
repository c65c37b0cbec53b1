package guard

// A route that matches nothing is not harmless: the paths that it was meant to guard fall to a wider route,
// which may be public. So the guard refuses to start with one.

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/config"
)

// splitPattern reads "[METHOD ][HOST]/PATH" as net/http does.
func splitPattern(pattern string) (method, host, path string) {
	if at := strings.IndexAny(pattern, " \t"); at >= 0 {
		method = pattern[:at]
		pattern = strings.TrimLeft(pattern[at:], " \t")
	}
	at := strings.IndexByte(pattern, '/')
	if at < 0 {
		return method, pattern, ""
	}
	return method, pattern[:at], pattern[at:]
}

var (
	// foreignSegment finds the wildcards of other routers, a query and a stray space. net/http would take
	// each for part of a name.
	foreignSegment = regexp.MustCompile(`[*?#\\]|^[:<\[(]|[$\s]$`)
	plainMethod    = regexp.MustCompile(`^[A-Za-z_-]*$`)
)

// checkPatternSyntax refuses what net/http accepts, but does not read as its writer meant it.
func checkPatternSyntax(pattern string) error {
	method, host, path := splitPattern(pattern)
	if path == "" {
		return nil // net/http says what is wrong with it
	}
	if strings.HasSuffix(host, ":") && strings.HasPrefix(path, "//") {
		return errors.New("it has a scheme, so no request would match it; write only the path, or the host and the path")
	}
	if !plainMethod.MatchString(method) || method == "ANY" || method == "ALL" {
		return errors.New("it must name one method, or none for all of them")
	}
	for segment := range strings.SplitSeq(path, "/") {
		if foreignSegment.MatchString(segment) {
			return fmt.Errorf(`%q would match only itself; a wildcard is {name}, and a final "/" matches all below it; `+
				"if the characters are meant as they are, write them with %% escapes", segment)
		}
	}
	return nil
}

// checkReachable tries requests that are made to fit a route, until one is given to it.
func (all *routes) checkReachable(setting config.Route, settings []config.Route, known origins) error {
	method, host, path := splitPattern(setting.Match)
	methods := []string{method}
	if method == "" {
		methods = slices.Collect(maps.Keys(abilities))
	}
	depth := 0
	for _, other := range settings {
		depth = max(depth, strings.Count(other.Match, "/"))
	}
	for _, o := range known {
		for _, method := range methods {
			for _, sample := range samplePaths(path, depth) {
				found := all.findExact(httpsig.Request{Method: method, Authority: o.authority, Path: sample})
				if found != nil && found.Match == setting.Match && checkTarget(sample) == nil {
					return nil
				}
			}
		}
	}
	isOurs := func(o origin) bool { return (&url.URL{Host: o.authority}).Hostname() == host }
	if host != "" && !slices.ContainsFunc(known, isOurs) {
		return fmt.Errorf("no request would match it, since %q is not the host of an origin; "+
			"write the host in lower case and without a port, or leave it out", host)
	}
	return errors.New("no request would match it: either its path is unsafe, or other routes take all of its " +
		"requests, as one with a host does from those without")
}

// samplePaths returns paths that fit a pattern's path. For an open end, there is one for each depth.
func samplePaths(pattern string, depth int) []string {
	const anyName = "name-that-no-route-has"
	segments := strings.Split(pattern, "/")
	last := segments[len(segments)-1]
	isOpen := last == "" || strings.HasSuffix(last, "...}")
	for i, segment := range segments {
		switch {
		case segment == "{$}" || strings.HasSuffix(segment, "...}"):
			segments[i] = ""
		case strings.HasPrefix(segment, "{"):
			segments[i] = anyName
		default:
			segments[i] = url.PathEscape(unescapeOrKeep(segment))
		}
	}
	samples := []string{strings.Join(segments, "/")}
	for more := 0; isOpen && more < depth; more++ {
		samples = append(samples, samples[0]+strings.Repeat(anyName+"/", more)+anyName)
	}
	return samples
}

// unescapeOrKeep reads a pattern's segment as net/http does.
func unescapeOrKeep(segment string) string {
	if decoded, err := url.PathUnescape(segment); err == nil {
		return decoded
	}
	return segment
}
