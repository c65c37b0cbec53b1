package api

import (
	"errors"
	"net/http"
	"slices"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

// login is the one route whose 200 is a permission, so whatever is not valid gets another status.
func (s *Server) login(w http.ResponseWriter, r *http.Request) error {
	var options node.Options
	if err := bind(r, wire.LoggingIn(&options)); err != nil {
		return err
	}
	if options.Domain == "" {
		return failf(http.StatusBadRequest, `the parameter "domain" is needed: it is the site that the wallet signs in to`)
	}
	verdict, err := s.node.Login(r.Context(), r.Body, options)
	switch problem, byRule := errors.AsType[*chain.Problem](err); {
	case byRule:
		return refuseLogin(w, http.StatusUnauthorized, *problem)
	case errors.Is(err, bundle.ErrUnreadable), errors.Is(err, node.ErrNotOneTip):
		return refuseLogin(w, http.StatusUnauthorized, chain.Problem{Code: chain.Malformed, Message: err.Error()})
	case err != nil:
		return err
	}
	visitOf(r.Context()).noteVerdict(verdict)
	switch verdict.Status {
	case node.Valid:
		return writeJSON(w, verdict)
	case node.Incomplete:
		return refuseLogin(w, http.StatusServiceUnavailable, verdict.Problems[0])
	}
	firstPermanent := slices.IndexFunc(verdict.Problems, func(p chain.Problem) bool { return p.Code != chain.NeedsRPC && p.Code != chain.MissingProof })
	return refuseLogin(w, http.StatusUnauthorized, verdict.Problems[max(firstPermanent, 0)])
}

func refuseLogin(w http.ResponseWriter, status int, problem chain.Problem) error {
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Cacao error="`+string(problem.Code)+`"`)
	} else {
		w.Header().Set("Retry-After", "1")
	}
	f := failf(status, "%s", problem.Message)
	f.Code, f.CID = problem.Code, problem.CID
	return f
}
