package guard

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/wire"
	"github.com/cacaonode/cacaonode/store"
)

// The guard's own codes. The others are a signature's or a chain's.
const (
	replayed        = "replayed"
	missingDigest   = "missing_digest"
	unsafePath      = "unsafe_path"
	unsafeHeader    = "unsafe_header"
	unmappedMethod  = "unmapped_method"
	noRoute         = "no_route"
	unknownHost     = "unknown_host"
	notForwarded    = "not_forwarded"
	noChain         = "no_chain"
	unreadableChain = "unreadable_chain"
	brokenBody      = "broken_body"
	bodyTooLarge    = "body_too_large"
	overloaded      = "overloaded"
	unavailable     = "unavailable"
	// stalledReader is only logged and counted, since its caller reads nothing.
	stalledReader = "stalled_reader"
)

// codesByStatus gives an ambiguous or unroutable request 403, since nginx passes on no 400.
var codesByStatus = map[int][]string{
	http.StatusBadRequest:            {brokenBody},
	http.StatusUnauthorized:          {httpsig.Missing, httpsig.Malformed, httpsig.Narrow, httpsig.Stale, httpsig.Forged, httpsig.BadDigest, missingDigest, replayed},
	http.StatusForbidden:             {unsafePath, unsafeHeader, unmappedMethod, noRoute, unknownHost, notForwarded, noChain, unreadableChain},
	http.StatusRequestEntityTooLarge: {bodyTooLarge},
	http.StatusServiceUnavailable:    {httpsig.NeedsRPC, string(chain.RevocationsUnknown), overloaded, unavailable},
}

// refusal has a detail for the caller, which tells nothing of the node's settings, and a cause for the log.
type refusal struct {
	status              int
	code, detail, cause string
	token               string
}

func (r *refusal) Error() string { return r.cause }

func refusef(code, format string, args ...any) *refusal {
	r := &refusal{status: http.StatusForbidden, code: code, detail: fmt.Sprintf(format, args...)}
	for status, named := range codesByStatus {
		if slices.Contains(named, code) {
			r.status = status
		}
	}
	r.cause = r.detail
	return r
}

func (r *refusal) withCause(cause string) *refusal {
	r.cause = cause
	return r
}

// refusalOf takes what it does not know for a failure of the node, which allows nothing.
func refusalOf(err error) *refusal {
	if known, ok := errors.AsType[*refusal](err); ok {
		return known
	}
	if unsigned, ok := errors.AsType[*httpsig.Error](err); ok {
		return refusef(unsigned.Code, "%s", unsigned.Message)
	}
	if problem, ok := errors.AsType[*node.Problem](err); ok {
		return refusalOfProblem(*problem)
	}
	switch {
	case errors.Is(err, store.ErrNonceSpent):
		return refusef(replayed, "this nonce has been used; sign each request anew")
	case errors.Is(err, store.ErrNonceTooOld):
		return refusef(httpsig.Stale, "the signature is older than the nonces that are remembered; sign again")
	case errors.Is(err, bundle.ErrUnreadable), errors.Is(err, node.ErrNotOneTip):
		return refusef(unreadableChain, "the bearer must be a CID, or a presentation in text, with exactly one tip").withCause(err.Error())
	case errors.Is(err, node.ErrBadRequest): // the guard built the request, so only its size can be wrong
		return refusalOfProblem(node.Problem{Code: chain.TooLarge, Message: err.Error()})
	}
	return refusef(unavailable, "the request cannot be decided now; try again").withCause(err.Error())
}

// refusalOfVerdict prefers a permanent problem for an invalid chain, and a temporary one for an incomplete chain.
func refusalOfVerdict(verdict *node.Verdict) *refusal {
	isTemporary := func(p node.Problem) bool { return p.Code == chain.NeedsRPC || p.Code == chain.RevocationsUnknown }
	at := slices.IndexFunc(verdict.Problems, func(p node.Problem) bool {
		if verdict.Status == node.Incomplete {
			return isTemporary(p)
		}
		return !isTemporary(p) && p.Code != chain.MissingProof
	})
	if len(verdict.Problems) == 0 {
		return refusef(string(chain.NotGranted), "the chain does not allow this request")
	}
	return refusalOfProblem(verdict.Problems[max(at, 0)])
}

// redactedMessages replaces the messages that could name owners, sites, peers, endpoints, keys or limits.
var redactedMessages = map[chain.Code]string{
	chain.UntrustedRoot:      "the chain does not begin at an owner of the resource",
	chain.UnexpectedValue:    "the chain does not rest on a sign-in for this service",
	chain.Unsupported:        "a token's format, signature type or issuer is not accepted here",
	chain.TooLarge:           "the chain, or the request's path, is too large",
	chain.NeedsRPC:           "a contract wallet in the chain cannot be asked now; try again",
	chain.RevocationsUnknown: "whether the chain is revoked cannot be known now; try again",
}

func refusalOfProblem(p node.Problem) *refusal {
	detail, isHidden := redactedMessages[p.Code]
	if !isHidden {
		detail = strings.TrimPrefix(p.CID+": "+p.Message, ": ") // a message is said of its token
	}
	r := refusef(string(p.Code), "%s", detail).withCause(p.Message)
	if r.token = p.CID; r.status == http.StatusUnauthorized { // a token's bad signature is not the request's
		r.status = http.StatusForbidden
	}
	return r
}

var noStore = []string{"no-store"}

func (v *visit) refuse(r *refusal) {
	header := v.w.Header()
	switch r.status {
	case http.StatusUnauthorized:
		header.Set("WWW-Authenticate", `Signature error="`+r.code+`"`)
		header.Set("Accept-Signature", v.wantedSignature())
	case http.StatusServiceUnavailable:
		header.Set("Retry-After", "1")
	}
	writeProblem(v.w, v.r, r)
}

// wantedSignature puts back the header that announced a body in chunks, which net/http takes out.
func (v *visit) wantedSignature() string {
	request := v.signed
	if v.r.ContentLength < 0 {
		request.Header = request.Header.Clone()
		request.Header.Set("Transfer-Encoding", "chunked")
	}
	return request.Wanted()
}

func writeProblem(w http.ResponseWriter, request *http.Request, r *refusal) {
	header := w.Header()
	header.Set("Content-Type", wire.ProblemJSON)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cacao-Refusal", r.code) // nginx passes on no body of the guard's
	header["Cache-Control"] = noStore
	// A page may read why it was refused: no cookie had a part in that.
	if request.Header["Origin"] != nil && header["Access-Control-Allow-Origin"] == nil {
		header.Set("Access-Control-Allow-Origin", "*")
		header.Set("Access-Control-Expose-Headers", "Accept-Signature, Cacao-Refusal, Retry-After")
	}
	w.WriteHeader(r.status)
	_ = json.NewEncoder(w).Encode(wire.Problem{ // there is nobody left to tell of a failure
		Type: "about:blank", Title: http.StatusText(r.status), Status: r.status, Detail: r.detail, Code: chain.Code(r.code), CID: r.token,
	})
}
