package guard

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/node"
)

// visit is one request on its way to a decision.
type visit struct {
	*Guard
	w        http.ResponseWriter
	r        *http.Request
	started  time.Time
	host     string
	target   string // the path and query, as sent
	seesBody bool

	signed   httpsig.Request
	decision Decision // as far as it is known
	body     *bufferedBody
}

// The ways to be let through.
const (
	allowed   = "allowed"
	public    = "public"
	preflight = "preflight"
)

func (g *Guard) newVisit(w http.ResponseWriter, r *http.Request, method, host, target string) *visit {
	v := &visit{Guard: g, w: w, r: r, started: time.Now(), host: host, target: target, signed: httpsig.Request{Method: method, Header: r.Header}}
	v.signed.Path, v.signed.Query, _ = strings.Cut(target, "?")
	return v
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

func (v *visit) decide(ctx context.Context) (way string, _ error) {
	if v.signed.Method == "" || v.target == "" {
		return "", refusef(notForwarded, "the proxy must send X-Forwarded-Method and X-Forwarded-Uri, once each")
	}
	origin, err := v.origins.pick(v.host)
	if err != nil {
		return "", err
	}
	v.signed.Scheme, v.signed.Authority = origin.scheme, origin.authority
	if err := checkUnambiguous(v.target, v.signed); err != nil {
		return "", err
	}
	if v.isPreflight() {
		return preflight, v.checkPreflight(origin)
	}
	question, isPublic, err := v.routes.chainRequest(origin, v.signed)
	if err != nil {
		return "", err
	}
	if isPublic {
		return public, v.checkBodySize()
	}
	v.decision.Resource, v.decision.Ability = question.Resource, question.Ability
	return allowed, v.decideSigned(ctx, question)
}

// decideSigned spends the nonce last, so that a request that was refused for now can be sent again.
func (v *visit) decideSigned(ctx context.Context, question node.Request) error {
	signature, err := withinBudget(ctx, v.budgets.contracts, func(ctx context.Context) (*httpsig.Signature, error) {
		return v.node.CheckSignature(ctx, v.signed)
	})
	if err != nil {
		return err
	}
	v.decision.Caller, question.Audience = signature.Signer, signature.Signer
	hasBody := v.seesBody && v.r.ContentLength != 0
	if hasBody && signature.Digest == nil {
		return refusef(missingDigest, "a request with a body needs a Content-Digest header, which the signature covers")
	}
	if err := v.authorize(ctx, question); err != nil {
		return err
	}
	if hasBody {
		if err := v.receiveBody(ctx, signature); err != nil {
			return err
		}
		if err := v.authorize(ctx, question); err != nil { // a revocation may have come while the body did
			return err
		}
	}
	if v.seesBody && signature.Digest != nil {
		if err := signature.Digest.Check(); err != nil {
			return err
		}
	}
	return v.node.SpendSignature(ctx, signature)
}

func (v *visit) authorize(ctx context.Context, question node.Request) error {
	if v.node.Owns(question.Audience, question.Resource) {
		v.decision.Owner, v.decision.Chain = question.Audience, ""
		return nil
	}
	text, err := bearerOf(v.r.Header)
	if err != nil {
		return err
	}
	if err := v.node.Health(); err != nil { // it could not keep a revocation
		return err
	}
	verdict, err := withinBudget(ctx, v.budgets.fetches, func(ctx context.Context) (*node.Verdict, error) {
		return v.node.AuthorizeText(ctx, text, question, v.options)
	})
	if err != nil {
		return err
	}
	if v.decision.Chain = verdict.CID; verdict.Status != node.Valid {
		return refusalOfVerdict(verdict)
	}
	v.decision.Owner = chain.Principal(verdict.Grants[0].Root)
	return nil
}

func bearerOf(header http.Header) (string, error) {
	if values := header["Authorization"]; len(values) == 1 {
		if scheme, text, _ := strings.Cut(values[0], " "); strings.EqualFold(scheme, "Bearer") && text != "" {
			return text, nil
		}
	}
	return "", refusef(noChain, `the signer does not own the resource, so the request needs one "Authorization: Bearer CHAIN"`)
}
