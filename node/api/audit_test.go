package api_test

import (
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/client"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

type logBuffer struct {
	mutex sync.Mutex
	text  strings.Builder
}

func (l *logBuffer) Write(data []byte) (int, error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.text.Write(data)
}

func (l *logBuffer) String() string {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.text.String()
}

func TestTheLogSaysWhoDidWhatAndNoSecret(t *testing.T) {
	d, tip, app := start(t, withScopes), kit.Line("a", 1), kit.App("app")
	writer, none := client.New(d.url, "SECRET-write", nil), node.Options{}
	signed := func(draft node.Draft) node.Signed {
		draft.Issuer = app.DID
		message := kit.Must(writer.Prepare(t.Context(), draft, none))
		return node.Signed{Message: message, Signature: kit.Must(app.Key.Sign(message))}
	}
	given := kit.Must(writer.Delegate(t.Context(), signed(node.Draft{Audience: app.DID, Grants: []node.Grant{{Resource: "x:", Ability: "*"}}}), none))
	kit.Must(writer.Revoke(t.Context(), signed(node.Draft{Revoke: given.CID}), none))
	d.expect(200, "", "POST /v1/import", kit.CAR(tip, kit.Wallet("a").Revoke(tip)), as("write")...)
	d.expect(200, "revoked", "GET /v1/chains/"+tip.String()+"?rpc=1=http://127.0.0.1:1/SECRET", nil, as("admin")...)
	d.expect(403, "", "GET /v1/chains/"+tip.String()+"?rpc=1=http://127.0.0.1:1/SECRET", nil, as("ask")...)
	d.expect(401, "", "GET /v1/tokens", nil, as("wrong")...)
	d.expect(200, "", "POST /v1/remove?cid="+tip.String(), nil, as("first")...)
	d.expect(200, "", "POST /v1/gc", nil, as("admin")...)
	kit.Must(kit.Must(client.ForRepo(t.Context(), d.Repo())).AcceptLoss(t.Context()))

	log := regexp.MustCompile(`client=127\.0\.0\.1:\d+`).ReplaceAllString(d.log.String(), "CLIENT")
	for _, line := range []string{
		`INFO msg=delegated CLIENT token=tokens.write\[0\] cid=` + given.CID,
		`INFO msg=revoked CLIENT token=tokens.write\[0\] .*` + given.CID,
		`INFO msg=revoked CLIENT token=tokens.write\[0\] .*` + tip.String(),
		`INFO msg=imported CLIENT token=tokens.write\[0\] count=2 .*` + tip.String(),
		`DEBUG msg=verdict CLIENT token=tokens.admin\[0\] cid=` + tip.String() + ` status=invalid codes=\[revoked\]`,
		`INFO msg="refused access" CLIENT token=tokens.ask\[0\] .* status=403 needs=admin`,
		`INFO msg="refused access" CLIENT token=none route="GET /v1/tokens" status=401`,
		`INFO msg=removed CLIENT token=api.token count=1 .*` + tip.String(),
		`INFO msg="ran gc" CLIENT token=tokens.admin\[0\]`,
		`INFO msg="accepted a loss" CLIENT token=api.access`,
	} {
		if !regexp.MustCompile(line).MatchString(log) {
			t.Errorf("the log lacks %s", line)
		}
	}
	if t.Failed() || strings.Contains(log, "SECRET") {
		t.Errorf("the log must hold no secret, and is:\n%s", log)
	}
}
