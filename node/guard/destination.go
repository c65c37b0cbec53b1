package guard

// WebDAV's MOVE and COPY name a second resource in the header Destination, and write to it. The guard
// therefore judges the destination too, as if the caller had sent a PUT and a DELETE to it.

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/node"
)

const destinationHeader = "Destination"

// destinationQuestions returns what a request's Destination asks of a chain, if it has one.
func (v *visit) destinationQuestions(signature *httpsig.Signature) (questions []node.Request, _ error) {
	header := v.signed.Header
	if header[destinationHeader] == nil {
		return nil, nil
	}
	if !signature.Covers("destination") {
		return nil, refusef(httpsig.Narrow, `the signature lacks the component "destination"`)
	}
	_, path, err := splitDestination(header[destinationHeader], v.origin)
	if err != nil {
		return nil, err
	}
	methods := []string{http.MethodPut}
	// Unless it is told not to overwrite, a service first deletes all that is at the destination (RFC 4918, 10.6).
	keepsWhatIsThere := signature.Covers("overwrite") && strings.Join(header["Overwrite"], ",") == "F"
	if !keepsWhatIsThere {
		methods = append(methods, http.MethodDelete)
	}
	for _, method := range methods {
		implied := httpsig.Request{Method: method, Scheme: v.origin.scheme, Authority: v.origin.authority, Path: path}
		question, isPublic, err := v.guard.routes.chainRequest(v.origin, implied)
		if err != nil {
			return nil, aboutDestination(method, err)
		}
		if !isPublic {
			questions = append(questions, question)
		}
	}
	return questions, nil
}

func aboutDestination(method string, err error) error {
	r := refusalOf(err)
	return refusef(r.code, "the Destination is judged as a %s, and %s", method, r.detail)
}

// splitDestination returns the origin as it was written, which may be empty, and the path.
func splitDestination(values []string, o origin) (writtenOrigin, path string, _ error) {
	refused := refusef(unsafeHeader, "Destination must be one path or URL of this service, with no query")
	if len(values) != 1 || strings.Contains(values[0], "?") {
		return "", "", refused
	}
	path = values[0]
	if scheme, rest, isURL := strings.Cut(path, "://"); isURL && !strings.HasPrefix(path, "/") {
		host, _, _ := strings.Cut(rest, "/")
		if scheme != o.scheme || httpsig.Authority(scheme, host) != o.authority {
			return "", "", refused
		}
		writtenOrigin = scheme + "://" + host
		path = rest[len(host):]
	}
	if _, err := url.PathUnescape(path); err != nil {
		return "", "", refused
	}
	return writtenOrigin, path, checkTarget(path)
}
