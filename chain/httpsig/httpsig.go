// Package httpsig signs and checks HTTP requests as RFC 9421 and ERC-8128 say, under the rules that
// package guard holds them to. It links neither libp2p nor a database.
//
// A client starts with [Transport]. A server starts with [Check], and must then compare the body with
// [Signature.Digest] and accept each signer's nonce only once.
package httpsig

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	// LongestWindow is the most that a signature's expires may be after its created.
	LongestWindow = 5 * time.Minute
	// FurthestAhead is how far a key's clock may run ahead.
	FurthestAhead = 5 * time.Second
	// walletsFurthestAhead is how far a wallet's may, by ERC-8128.
	walletsFurthestAhead = 30 * time.Second
)

// The codes of an [Error].
const (
	Missing   = "no_signature"
	Malformed = "malformed_signature"
	Narrow    = "narrow_signature"
	Stale     = "stale_signature"
	Forged    = "bad_signature"
	BadDigest = "bad_digest"
	// NeedsRPC means that only a wallet's contract can say, and it could not be asked.
	NeedsRPC = "needs_rpc"
)

// Error is why a request is not taken as signed. Its message is fit to show to the sender.
type Error struct{ Code, Message string }

func (e *Error) Error() string { return e.Message }

func errorf(code, format string, args ...any) error {
	return &Error{code, fmt.Sprintf(format, args...)}
}

// Request is what a signature can cover. A server takes Scheme and Authority from its own settings.
type Request struct {
	Method, Scheme, Authority string
	// Path and Query are as they were sent, with their escapes. Query has no "?".
	Path, Query string
	Header      http.Header
}

// Authority returns a host as signatures spell it: in lower case, and without its scheme's default port.
func Authority(scheme, host string) string {
	switch host = strings.ToLower(host); scheme {
	case "https":
		return strings.TrimSuffix(host, ":443")
	case "http":
		return strings.TrimSuffix(host, ":80")
	}
	return host
}

func requestOf(method, host string, u *url.URL, header http.Header) Request {
	path, query, _ := strings.Cut(u.RequestURI(), "?")
	return Request{method, u.Scheme, Authority(u.Scheme, host), path, query, header}
}

// mustCover lists the components without which a request could be changed.
func (r Request) mustCover() []string {
	names := append(make([]string, 0, 7), "@method", "@authority", "@path")
	if r.Query != "" {
		names = append(names, "@query")
	}
	if r.Header["Authorization"] != nil {
		names = append(names, "authorization")
	}
	if r.Header["Content-Digest"] != nil {
		names = append(names, "content-digest")
	}
	return names
}

// shouldCover lists the request's headers that decide how its body is read, or what else it touches.
func (r Request) shouldCover() (names []string) {
	for _, name := range []string{"content-type", "destination", "overwrite"} {
		if len(r.Header.Values(name)) > 0 {
			names = append(names, name)
		}
	}
	return names
}

// Wanted returns an Accept-Signature header that asks for what this request must cover. It has one
// member for keys, and one that is tagged for wallets. If the request's headers announce a body, both ask
// for a digest.
func (r Request) Wanted() string {
	names := r.mustCover()
	length := r.Header.Get("Content-Length")
	hasBody := length != "" && length != "0" || r.Header["Transfer-Encoding"] != nil
	if hasBody && !slices.Contains(names, "content-digest") {
		names = append(names, "content-digest")
	}
	names = append(names, r.shouldCover()...)
	forKeys := `sig=("` + strings.Join(names, `" "`) + `");created;expires`

	names = slices.Insert(names, 0, "@scheme")
	if r.Query == "" { // ERC-8128 covers even an absent query
		names = slices.Insert(names, slices.Index(names, "@path")+1, "@query")
	}
	forWallets := `eth=("` + strings.Join(names, `" "`) + `");created;expires;tag="` + draftTag + `"`
	return forKeys + ", " + forWallets
}
