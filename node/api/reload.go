package api

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/repofile"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

// secrets are replaced together, and never changed.
type secrets struct {
	tokens      []bearerToken
	certificate *tls.Certificate // nil without TLS
}

// Reload takes the tokens, the certificate and the node's owners and keys from settings: all of them or, with an
// error, none. Requests that have begun go on. No other setting changes.
func (s *Server) Reload(settings config.Config) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if err := errors.Join(settings.Validate(), node.CheckKeys(settings.Keys)); err != nil {
		return err
	}
	fresh, err := s.loadSecrets(settings)
	if err != nil {
		return err
	}
	old := s.secrets.Load()
	if (fresh.certificate == nil) != (old.certificate == nil) {
		return errors.New("turning TLS on or off takes a restart")
	}
	if len(fresh.tokens) == 0 && len(old.tokens) > 0 { // as when the file is read while it is being written
		return errors.New("removing the last token lets everyone do everything, so it takes a restart")
	}
	if s.isAdvertised { // first, since it can fail, and a command that meets a new certificate looks there
		if err := s.writeAccess(fresh); err != nil {
			return err
		}
	}
	s.secrets.Store(fresh)
	s.node.SetOwners(settings.Owners)
	s.node.SetKeys(settings.Keys)
	return nil
}

func (s *Server) loadSecrets(settings config.Config) (*secrets, error) {
	loaded := &secrets{tokens: tokensOf(settings)}
	if !s.isLoopback && len(loaded.tokens) == 0 {
		return nil, fmt.Errorf("the API address %s is not loopback, so it needs a bearer token; set api.token, CACAONODE_API_TOKEN or [tokens]", s.settings.Address)
	}
	if settings.API.TLSCert == "" {
		return loaded, nil
	}
	certificate, err := tls.LoadX509KeyPair(s.inRepo(settings.API.TLSCert), s.inRepo(settings.API.TLSKey))
	if err != nil {
		return nil, fmt.Errorf("loading api.tls_cert and api.tls_key: %w", err)
	}
	loaded.certificate = &certificate
	return loaded, nil
}

func (s *Server) inRepo(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(s.node.Repo(), path)
}

func (s *Server) writeAccess(current *secrets) error {
	access := wire.Access{Secret: s.accessSecret}
	if current.certificate != nil {
		access.Certificate = current.certificate.Certificate[0]
	}
	data, err := json.Marshal(access)
	if err != nil {
		return err
	}
	return repofile.Write(s.inRepo(repofile.Access), data)
}
