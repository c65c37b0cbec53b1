package guard

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/node"
)

// visit is one request on its way to a decision.
type visit struct {
	guard   *Guard
	w       http.ResponseWriter
	r       *http.Request
	started time.Time
	host    string
	target  string // the path and query, as sent
	// seesBody is false when a proxy only asks about a request. The guard can then change nothing of it.
	seesBody bool
	// canDropType is true if an unsigned Content-Type will be kept from the service, by the guard or the proxy.
	canDropType bool

	// The rest is set as far as it is known.
	origin    origin
	signed    httpsig.Request
	signature *httpsig.Signature
	accesses  []*access // the first is to the request's own resource
	decision  Decision
	body      *bufferedBody
}

// The ways to be let through.
const (
	allowed   = "allowed"
	public    = "public"
	preflight = "preflight"
)

func (g *Guard) newVisit(w http.ResponseWriter, r *http.Request, method, host, target string) *visit {
	path, query, _ := strings.Cut(target, "?")
	return &visit{
		guard: g, w: w, r: r, started: time.Now(), host: host, target: target,
		signed: httpsig.Request{Method: method, Path: path, Query: query, Header: r.Header},
	}
}

// admit decides, records the decision, and answers a refusal.
func (v *visit) admit() bool {
	way, err := v.decide(v.r.Context())
	if err != nil {
		refusal := refusalOf(err)
		v.record(refusal.status, refusal.code, refusal.cause)
		v.refuse(refusal)
		return false
	}
	v.record(http.StatusOK, way, "")
	return true
}

func (v *visit) decide(ctx context.Context) (way string, err error) {
	if v.signed.Method == "" || v.target == "" {
		return "", refusef(notForwarded, "the proxy must send X-Forwarded-Method and X-Forwarded-Uri, once each")
	}
	if v.origin, err = v.guard.origins.pick(v.host); err != nil {
		return "", err
	}
	v.signed.Scheme = v.origin.scheme
	v.signed.Authority = v.origin.authority
	if err := v.checkUnambiguous(); err != nil {
		return "", err
	}
	if v.isPreflight() {
		return preflight, v.checkPreflight()
	}
	question, isPublic, err := v.guard.routes.chainRequest(v.origin, v.signed)
	if err != nil {
		return "", err
	}
	if isPublic && v.r.Header[destinationHeader] != nil { // with no signer, nobody could be judged for it
		return "", unsafeHeaderError(destinationHeader)
	}
	if isPublic {
		return public, v.checkBodySize()
	}
	v.decision.Resource = question.Resource
	v.decision.Ability = question.Ability
	return allowed, v.decideSigned(ctx, question)
}

// checkUnambiguous refuses what a service might read differently.
func (v *visit) checkUnambiguous() error {
	if err := checkTarget(v.target); err != nil {
		return err
	}
	if !v.seesBody {
		if err := checkForwardedHeaders(v.r.Header); err != nil {
			return err
		}
	}
	return checkHeaders(v.r.Header)
}

// decideSigned spends the nonce last, so that a request that was refused for now can be sent again.
func (v *visit) decideSigned(ctx context.Context, question node.Request) error {
	if err := v.checkSignature(ctx); err != nil {
		return err
	}
	further, err := v.destinationQuestions(v.signature)
	if err != nil {
		return err
	}
	for _, each := range append([]node.Request{question}, further...) {
		v.accesses = append(v.accesses, newAccess(each, v.signature.Signer, v.r.Header))
	}
	if err := v.authorize(ctx); err != nil {
		return err
	}
	if v.seesBody && v.hasBody() {
		if err := v.receiveBody(ctx); err != nil {
			return err
		}
		if err := v.authorize(ctx); err != nil { // a revocation may have come while the body did
			return err
		}
	}
	if v.seesBody && v.signature.Digest != nil {
		if err := v.signature.Digest.Check(); err != nil {
			return err
		}
	}
	return v.guard.node.SpendSignature(ctx, v.signature)
}

func (v *visit) hasBody() bool { return v.r.ContentLength != 0 }

func (v *visit) checkSignature(ctx context.Context) (err error) {
	check := func(ctx context.Context) (*httpsig.Signature, error) {
		return v.guard.node.CheckSignature(ctx, v.signed)
	}
	if v.signature, err = withinBudget(ctx, v.guard.budgets.contracts, check); err != nil {
		return err
	}
	v.decision.Caller = v.signature.Signer
	if v.seesBody && v.hasBody() && v.signature.Digest == nil {
		return refusef(missingDigest, "a request with a body needs a Content-Digest header, which the signature covers")
	}
	if v.hasUnsignedType() && !v.canDropType {
		return refusef(httpsig.Narrow, `the signature lacks the component "content-type"`)
	}
	return nil
}

// hasUnsignedType reports whether a wallet left out the header that decides how its body is read. By
// ERC-8128, a service must not rely on that header then.
func (v *visit) hasUnsignedType() bool {
	isWallet := v.signature != nil && v.signature.IsWallet()
	return isWallet && v.r.Header["Content-Type"] != nil && !v.signature.Covers("content-type")
}

func (v *visit) authorize(ctx context.Context) error {
	own := v.accesses[0]
	err := v.guard.authorize(ctx, own)
	v.decision.Chain = own.tip // a refusal is logged with it too
	if err != nil {
		return err
	}
	v.decision.Owner = own.owner
	for _, further := range v.accesses[1:] {
		if err := v.guard.authorize(ctx, further); err != nil {
			return err
		}
	}
	return nil
}

// requestForService returns the request as it was judged, with the decision in its headers and its context.
func (v *visit) requestForService(ctx context.Context) *http.Request {
	passed := v.r.Clone(context.WithValue(ctx, decisionKey{}, v.decision))
	passed.Host = v.signed.Authority
	passed.URL.Scheme = ""
	passed.URL.Host = ""
	passed.Trailer = nil
	if v.isPreflight() {
		keepPreflightHeaders(passed.Header)
	}
	if v.hasUnsignedType() {
		delete(passed.Header, "Content-Type")
	}
	dropCallersClaims(passed.Header)
	v.decision.setIn(passed.Header)
	v.handBodyTo(passed)
	return passed
}
