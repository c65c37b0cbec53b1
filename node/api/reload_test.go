package api_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/api"
	"github.com/cacaonode/cacaonode/node/client"
	"github.com/cacaonode/cacaonode/node/internal/wire"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestAReloadTakesAllOrNothing(t *testing.T) {
	d, car := start(t, withScopes), kit.CAR(kit.Line("a", 2))
	good := d.Config()
	good.Tokens, good.Owners = config.Tokens{Ask: []string{"SECRET-new"}}, map[string][]string{"https://files.example.com/": {kit.App("other").DID}}
	for says, spoil := range map[string]func(*config.Config){
		"loading api.tls_cert": func(c *config.Config) { c.API.TLSCert, c.API.TLSKey = "absent", "absent" },
		"takes a restart":      func(c *config.Config) { newCertificate(t, c) },
		"the last token":       func(c *config.Config) { c.API.Token, c.Tokens = "", config.Tokens{} },
		"log.level":            func(c *config.Config) { c.Log.Level = "loud" },
	} {
		bad := good
		spoil(&bad)
		if err := d.server.Reload(bad); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
		d.expect(401, "", "POST /v1/verify", car, as("new")...)
		d.expect(200, `"status":"valid"`, "POST /v1/verify", car, as("ask")...)
	}
	kit.Must(0, d.server.Reload(good))
	d.expect(401, "", "POST /v1/verify", car, as("ask")...)
	d.expect(200, "untrusted_root", "POST /v1/verify", car, as("new")...)
}

func TestAReloadLeavesNoOtherAddressWithoutAToken(t *testing.T) {
	settings := config.Default()
	settings.API.Address, settings.Tokens.Ask = "0.0.0.0:0", []string{"sesame"} // New opens no port
	n := kit.Must(node.Open(t.Context(), t.TempDir(), settings, nil))
	defer func() { kit.Must(0, n.Close()) }()
	if err := kit.Must(api.New(n, nil)).Reload(config.Default()); err == nil || !strings.Contains(err.Error(), "needs a bearer token") {
		t.Errorf("got %v", err)
	}
}

func newCertificate(t *testing.T, c *config.Config) (certificate []byte) {
	public, private, err := ed25519.GenerateKey(nil)
	kit.Must(0, err)
	template, file := &x509.Certificate{SerialNumber: big.NewInt(1)}, filepath.Join(t.TempDir(), "both.pem")
	certificate = kit.Must(x509.CreateCertificate(rand.Reader, template, template, public, private))
	kit.Must(0, os.WriteFile(file, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: kit.Must(x509.MarshalPKCS8PrivateKey(private))})...), 0o600))
	c.API.TLSCert, c.API.TLSKey = file, file
	return certificate
}

func TestCommandsFollowAReloadedCertificate(t *testing.T) {
	d := start(t, func(c *config.Config) { newCertificate(t, c) })
	running, settings := kit.Must(client.ForRepo(t.Context(), d.Repo())), d.Config()
	fresh := newCertificate(t, &settings)
	kit.Must(0, d.server.Reload(settings))
	if string(kit.Must(wire.ReadAccess(d.Repo())).Certificate) != string(fresh) {
		t.Error("the access file pins the old certificate")
	}
	kit.Must(client.ForRepo(t.Context(), d.Repo()))
	kit.Must(0, running.Close()) // so that it connects again
	kit.Must(running.Identity(t.Context()))
}
