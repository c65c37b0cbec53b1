package chain_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// remainders says whether each is safe by rule 8. Commands and abilities are held to the same list.
var remainders = map[string]bool{
	"read": true, "a/b": true, "..a": true, "a.b": true, "a%20b": true, "é": true,

	"..": false, ".": false, "../admin": false, "a/../../admin": false, "%2e%2e/admin": false, "..%2fadmin": false,
	"%252e%252e/admin": false, "..;/admin": false, "..?": false, `..\admin`: false, "．．/admin": false,
	".\t./admin": false, ".. /admin": false, "a%00": false, "%c0%ae%c0%ae/admin": false, "100%": false,
}

func verdictIf(isSafe bool, otherwise string) string {
	if isSafe {
		return "valid"
	}
	return otherwise
}

func TestACommandDoesNotCoverAWayOutOfIt(t *testing.T) {
	root := subject.Delegate(app, subject, "/crud")
	for rest, isSafe := range remainders {
		t.Run(rest, func(t *testing.T) {
			command := "/crud/" + rest
			invocation := app.Invoke(subject, command, `{}`, root)
			expect(t, verify(invocation, chain.Options{}), verdictIf(isSafe, "invalid escalation"))

			delegation := app.Delegate(job, subject, command)
			expect(t, verifyAmong(t, chain.Options{}, delegation, root), verdictIf(isSafe, "incomplete missing_proof"))

			request := chain.Request{Audience: app.DID, Resource: subject.DID, Ability: command}
			verdict := kit.Must(load(root).Authorize(t.Context(), request, atNow(chain.Options{})))
			expect(t, verdict, verdictIf(isSafe, "invalid not_granted"))

			same := subject.Delegate(app, subject, command)
			expect(t, verify(app.Invoke(subject, command, `{}`, same), chain.Options{}), "valid")
		})
	}
}

func TestAnAbilityDoesNotCoverAWayOutOfItsNamespace(t *testing.T) {
	root := wallet.Give(app, "crud/* "+wallet.DID)
	for rest, isSafe := range remainders {
		t.Run(rest, func(t *testing.T) {
			ability := "crud/" + rest
			child := grantAsJWT(app, job, map[string]string{wallet.DID: ability}, root)
			expect(t, verify(child, chain.Options{}), verdictIf(isSafe, "invalid escalation"))

			request := chain.Request{Audience: app.DID, Resource: wallet.DID, Ability: ability}
			verdict := kit.Must(load(root).Authorize(t.Context(), request, atNow(chain.Options{})))
			expect(t, verdict, verdictIf(isSafe, "invalid not_granted"))
			if !isSafe && !strings.Contains(verdict.Problems[0].Message, "the ability is unsafe") {
				t.Errorf("the message does not name the cause: %s", verdict.Problems[0].Message)
			}
		})
	}
}

// grantAsJWT gives one ability on each resource, in a format that lets both have any spelling.
func grantAsJWT(from, to kit.Actor, abilities map[string]string, parents ...*kit.Token) *kit.Token {
	payload := struct {
		Version  string                           `json:"ucv"`
		Issuer   string                           `json:"iss"`
		Audience string                           `json:"aud"`
		Expiry   *int                             `json:"exp"`
		Grants   map[string]map[string][]struct{} `json:"cap"`
		Proofs   []string                         `json:"prf,omitempty"`
	}{Version: "0.10.0", Issuer: from.DID, Audience: to.DID, Grants: map[string]map[string][]struct{}{}}
	for resource, ability := range abilities {
		payload.Grants[resource] = map[string][]struct{}{ability: {{}}}
	}
	for _, parent := range parents {
		payload.Proofs = append(payload.Proofs, parent.String())
	}
	return from.JWT(`{"alg":"EdDSA","typ":"JWT"}`, string(kit.Must(json.Marshal(payload))), parents...)
}
