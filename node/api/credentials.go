package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/http"
	"strings"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node/internal/repofile"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

// credential is what a request has shown.
type credential struct {
	name  string // for the log: where the secret is set, and nothing of the secret
	scope scope
}

var (
	repoAccess = &credential{repofile.Access, adminScope}
	// With no token set, the API is on loopback and open to all there.
	openAccess   = &credential{"none", adminScope}
	noCredential = &credential{"none", noScope}
)

// digest stands for a secret, so that a comparison leaks not even its length.
type digest [sha256.Size]byte

func digestOf(secret string) digest { return sha256.Sum256([]byte(secret)) }

func (d digest) equals(other digest) bool { return subtle.ConstantTimeCompare(d[:], other[:]) == 1 }

type bearerToken struct {
	digest digest
	credential
}

func tokensOf(settings config.Config) (tokens []bearerToken) {
	if settings.API.Token != "" {
		tokens = append(tokens, bearerToken{digestOf(settings.API.Token), credential{"api.token", adminScope}})
	}
	for scope, secrets := range map[scope][]string{askScope: settings.Tokens.Ask, writeScope: settings.Tokens.Write, adminScope: settings.Tokens.Admin} {
		for i, secret := range secrets {
			tokens = append(tokens, bearerToken{digestOf(secret), credential{fmt.Sprintf("tokens.%s[%d]", scope, i), scope}})
		}
	}
	return tokens
}

func (s *Server) authenticate(w http.ResponseWriter, r *http.Request, route route) (*credential, error) {
	if secret := r.Header.Get(wire.AccessHeader); secret != "" {
		if !digestOf(secret).equals(digestOf(s.accessSecret)) {
			return noCredential, failf(http.StatusMisdirectedRequest, "this daemon serves another repo, or has been restarted")
		}
		return repoAccess, nil
	}
	tokens := s.secrets.Load().tokens
	if len(tokens) == 0 {
		return openAccess, nil
	}
	if route.scope == noScope {
		return noCredential, nil
	}
	if scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		shown := digestOf(secret)
		for i := range tokens {
			if shown.equals(tokens[i].digest) {
				return &tokens[i].credential, nil
			}
		}
	}
	w.Header().Set("WWW-Authenticate", "Bearer")
	return noCredential, failf(http.StatusUnauthorized, `this API needs its token, as "Authorization: Bearer TOKEN"`)
}
