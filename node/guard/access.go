package guard

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/permit"
)

// access is one thing that a request needs to be allowed. It is judged before the body arrives, after
// that, and again whenever it may have ended while the answer is open.
type access struct {
	question node.Request
	// authorization is the request's Authorization header, which an owner does not need.
	authorization []string

	owner    string
	tip      string // empty if the caller is the owner
	permit   permit.Permit
	judgedAt time.Time
}

// authorize returns nil only if the access is allowed now.
func (g *Guard) authorize(ctx context.Context, a *access) error {
	a.judgedAt = time.Now()
	if g.node.Owns(a.question.Audience, a.question.Resource) {
		a.owner = a.question.Audience
		a.tip = ""
		return nil
	}
	text, err := bearerOf(a.authorization)
	if err != nil {
		return err
	}
	if err := g.node.Health(); err != nil { // it could not keep a revocation
		return err
	}
	verdict, err := withinBudget(ctx, g.budgets.fetches, func(ctx context.Context) (*node.Verdict, error) {
		return g.node.AuthorizeText(permit.With(ctx, &a.permit), text, a.question, g.options)
	})
	if err != nil {
		return err
	}
	a.tip = verdict.CID
	if verdict.Status != node.Valid {
		return refusalOfVerdict(verdict)
	}
	a.owner = chain.Principal(verdict.Grants[0].Root)
	return nil
}

func bearerOf(authorization []string) (string, error) {
	if len(authorization) == 1 {
		scheme, text, _ := strings.Cut(authorization[0], " ")
		if strings.EqualFold(scheme, "Bearer") && text != "" {
			return text, nil
		}
	}
	return "", refusef(noChain,
		`the signer does not own the resource, so the request needs one "Authorization: Bearer CHAIN"`)
}

func newAccess(question node.Request, caller string, header http.Header) *access {
	question.Audience = caller
	return &access{question: question, authorization: header["Authorization"]}
}
