package peers

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	siwe "github.com/spruceid/siwe-go"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestSIWEGoAcceptsTheTextsThatDelegateWrites(t *testing.T) {
	repo, wallet, app := t.TempDir(), kit.Wallet("wallet"), kit.App("app")
	accept := func(message, signature string) {
		t.Helper()
		parsed, err := siwe.ParseMessage(message)
		if err == nil {
			_, err = parsed.Verify(signature, nil, nil)
		}
		if err != nil || parsed.String() != message {
			t.Errorf("%v, for:\n%s", err, message)
		}
	}
	run(t, repo, "key", "new", "key", "--type", "secp256k1")
	parent := fileOf(t, kit.CAR(app.Give(wallet, "* https://files.example.com/")))
	grant := []string{"delegate", "--audience", app.DID, "--resource", "https://files.example.com/a/", "--ability", "crud/read"}
	for _, more := range [][]string{
		{"--expires", "1h"},
		{"--expires", "never", "--ability", "*", "--caveat", `{"max":5}`},
		{"--not-before", "2026-01-01", "--domain", "files.example.com:8443", "--statement", "Let the app in."},
	} {
		message := run(t, repo, slices.Concat(grant, more, []string{"--wallet", strings.ToLower(wallet.DID), "--parent", parent})...)
		accept(message, kit.Must(wallet.Key.Sign(message)))

		var signed struct{ Message, Signature string }
		made := strings.TrimSpace(run(t, repo, slices.Concat(grant, more, []string{"--key", "key", "--chain-id", "137"})...))
		kit.Must(0, json.Unmarshal([]byte(run(t, repo, "convert", made, "--to", "siwx")), &signed))
		accept(signed.Message, signed.Signature)
	}
	revocation := run(t, repo, "revoke", fileOf(t, kit.CAR(wallet.Give(app, "a/b x:"))), "--wallet", wallet.DID)
	accept(revocation, kit.Must(wallet.Key.Sign(revocation)))
}
