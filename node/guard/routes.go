package guard

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
)

var abilities = map[string]string{
	http.MethodGet: "crud/read", http.MethodHead: "crud/read", http.MethodPost: "crud/create",
	http.MethodPut: "crud/update", http.MethodPatch: "crud/update", http.MethodDelete: "crud/delete",
}

var placeholder = regexp.MustCompile(`\{[^{}]*\}`)

// route is an [http.Handler] only so that a mux can find it.
type route struct {
	http.Handler
	config.Route
	method    string
	wildcards []wildcard
}

type wildcard struct {
	name    string
	segment int
	isRest  bool
}

// routes matches each request twice: as it is written, and as the most lenient service would read it.
type routes struct{ exact, lenient *http.ServeMux }

func parseRoutes(settings []config.Route, known origins) (*routes, error) {
	if len(settings) == 0 {
		return nil, nil
	}
	all := &routes{http.NewServeMux(), http.NewServeMux()}
	for _, setting := range settings {
		if err := all.add(setting); err != nil {
			return nil, fmt.Errorf("the guard's route %q: %w", setting.Match, err)
		}
	}
	for _, setting := range settings { // only now, since a later route can hide an earlier one
		if err := all.checkReachable(setting, settings, known); err != nil {
			return nil, fmt.Errorf("the guard's route %q: %w", setting.Match, err)
		}
	}
	return all, nil
}

func (all *routes) add(setting config.Route) error {
	if err := checkPatternSyntax(setting.Match); err != nil {
		return err
	}
	r := &route{Route: setting}
	if err := register(all.exact, setting.Match, r); err != nil {
		return err
	}
	at := strings.IndexByte(setting.Match, '/')
	path := setting.Match[at:]
	if end := strings.IndexAny(setting.Match[:at], " \t"); end >= 0 {
		r.method = setting.Match[:end]
	}
	if err := register(all.lenient, setting.Match[:at]+lenientPattern(path), r); err != nil {
		return errors.New("it differs from another only in what some services ignore, such as letter case")
	}
	unfilled := setting.Resource
	for i, segment := range strings.Split(path, "/") {
		if name, isWildcard := strings.CutPrefix(strings.TrimSuffix(segment, "}"), "{"); isWildcard && name != "$" {
			name, isRest := strings.CutSuffix(name, "...")
			r.wildcards = append(r.wildcards, wildcard{name, i, isRest})
			unfilled = strings.NewReplacer("{"+name+"}", "", segment, "").Replace(unfilled)
		}
	}
	switch {
	case strings.Contains(path, "{method}") || strings.Contains(path, "{method...}"):
		return errors.New(`a wildcard cannot be named "method", which the context has already`)
	case placeholder.MatchString(unfilled):
		return fmt.Errorf("its resource has %s, which is none of its wildcards", placeholder.FindString(unfilled))
	case r.method != strings.ToUpper(r.method):
		return errors.New("its method must be in upper case, or no request would match it")
	case strings.ContainsAny(setting.Ability+setting.Resource, " \t") || setting.Resource != "" && !strings.Contains(setting.Resource, ":") && setting.Resource[0] != '{':
		return errors.New("its resource must be a whole URI, and neither that nor its ability may have a space")
	case setting.Public && setting.Ability+setting.Resource != "":
		return errors.New("it is public, so it can have no ability or resource")
	case !setting.Public && r.method != "" && setting.Ability+abilities[r.method] == "":
		return fmt.Errorf("it needs an ability, since %s has none by default", r.method)
	}
	return nil
}

var registeredAt = regexp.MustCompile(` \(registered at [^)]*\)`)

// register turns the mux's panic over a bad or conflicting pattern into an error.
func register(mux *http.ServeMux, pattern string, r *route) (err error) {
	defer func() {
		if reason := recover(); reason != nil {
			err = errors.New(registeredAt.ReplaceAllString(fmt.Sprint(reason), ""))
		}
	}()
	mux.Handle(pattern, r)
	return nil
}

func lenientPattern(path string) string {
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		if !strings.HasPrefix(segment, "{") {
			segments[i] = url.PathEscape(lenientSegment(segment))
		}
	}
	return strings.Join(segments, "/")
}

// lenientSegment drops what some services ignore: escapes, parameters, letter case, Unicode form,
// and what Windows drops from the end of a name.
func lenientSegment(segment string) string {
	segment, _ = url.PathUnescape(segment) // a broken escape has been refused
	segment, _, _ = strings.Cut(strings.ToLower(strings.ToUpper(norm.NFKC.String(segment))), ";")
	return strings.TrimRight(strings.TrimSuffix(segment, "::$data"), ". ")
}

func lenientPath(path string) string {
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		segments[i] = lenientSegment(segment)
	}
	return strings.Join(segments, "/")
}

// find returns nil also where the mux would redirect.
func find(mux *http.ServeMux, r httpsig.Request, path, escapedPath string) *route {
	handler, _ := mux.Handler(&http.Request{Method: r.Method, Host: r.Authority, URL: &url.URL{Path: path, RawPath: escapedPath}})
	found, _ := handler.(*route)
	return found
}

func (all *routes) findExact(r httpsig.Request) *route {
	decoded, _ := url.PathUnescape(r.Path) // a broken escape has been refused
	return find(all.exact, r, decoded, r.Path)
}

func (all *routes) match(r httpsig.Request) (*route, error) {
	found := all.findExact(r)
	if found == nil {
		return nil, refusef(noRoute, "the service has no route for this method and path")
	}
	lenient := lenientPath(r.Path)
	isAmbiguous := find(all.lenient, r, lenient, "") != found
	// Many services ignore a final slash, so one must not lead to a route that asks for something else.
	if trimmed := strings.TrimSuffix(lenient, "/"); trimmed != lenient && trimmed != "" {
		other := find(all.lenient, r, trimmed, "")
		isAmbiguous = isAmbiguous || other != nil && (other.Public != found.Public || other.Ability != found.Ability || other.Resource != found.Resource)
	}
	if isAmbiguous {
		return nil, refusef(unsafePath, "the path could be taken for another route's; mind its letter case, semicolons, and final dots or slash")
	}
	return found, nil
}

// chainRequest returns what a request asks of a chain, but for the audience.
func (all *routes) chainRequest(o origin, r httpsig.Request) (question node.Request, isPublic bool, err error) {
	found := &route{}
	if all != nil {
		if found, err = all.match(r); err != nil {
			return question, false, err
		}
	}
	if abilities[r.Method] == "" && found.method != r.Method {
		return question, false, refusef(unmappedMethod, "no ability stands for this method")
	}
	if len(found.wildcards) > 0 && !found.Public && hasBothSemicolons(r.Path) {
		return question, false, refusef(unsafePath, `the path may not have both ";" and "%%3B"`)
	}
	question.Ability = cmp.Or(found.Ability, abilities[r.Method])
	question.Resource, question.Context = found.fill(o, r)
	return question, found.Public, nil
}

// hasBothSemicolons finds a path whose parameters could not be told from its names once it is decoded, as it
// is in the context.
func hasBothSemicolons(path string) bool {
	return strings.Contains(path, ";") && strings.Contains(strings.ToUpper(path), "%3B")
}

// fill puts a wildcard into the resource as it was sent, so that its escapes cannot become separators,
// and into the context decoded.
func (r *route) fill(o origin, request httpsig.Request) (resource string, context json.RawMessage) {
	resource = r.Resource
	context = append(append(append(make([]byte, 0, 32), `{"method":"`...), request.Method...), '"') // a mapped method needs no escapes
	if len(r.wildcards) > 0 {
		segments, pairs := strings.Split(request.Path, "/"), []string{}
		for _, w := range r.wildcards {
			sent := segments[w.segment]
			if w.isRest {
				sent = strings.Join(segments[w.segment:], "/")
			}
			pairs = append(pairs, "{"+w.name+"}", sent, "{"+w.name+"...}", sent)
			decoded, _ := url.PathUnescape(sent)
			quoted, _ := json.Marshal(decoded) // a string always encodes
			context = fmt.Appendf(context, `,"%s":%s`, w.name, quoted)
		}
		resource = strings.NewReplacer(pairs...).Replace(resource)
	}
	if r.Resource == "" {
		resource = o.String() + request.Path
	}
	return resource, append(context, '}')
}
