package chain_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// signInText is the wallet's sign-in to the app, with a statement and the lines after "Issued At".
func signInText(statement, rest string) string {
	return "example.com wants you to sign in with your Ethereum account:\n" + wallet.DID[len("did:pkh:eip155:1:"):] + "\n\n" + statement +
		"\n\nURI: " + app.DID + "\nVersion: 1\nChain ID: 1\nNonce: testnonce\nIssued At: 2026-01-01T00:00:00Z" + rest
}

func recapOf(object string) string {
	return "\n- urn:recap:" + base64.RawURLEncoding.EncodeToString([]byte(object))
}

func pair(message, signature string) []byte {
	return kit.Must(json.Marshal(map[string]string{"message": message, "signature": signature}))
}

func verifyInput(t *testing.T, input []byte) *chain.Verdict {
	t.Helper()
	p, err := bundle.Read(bytes.NewReader(input), chain.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return kit.Must(chain.Verify(t.Context(), p, p.Roots()[0], atNow(chain.Options{})))
}

func grantsOf(verdict *chain.Verdict) (text string) {
	for _, grant := range verdict.Grants {
		text += fmt.Sprintf("[%s %s]", grant.Ability, grant.Resource)
	}
	return text
}

func TestSignIns(t *testing.T) {
	const list, one = "\nResources:", `{"att":{"x:":{"a/b":[{}]}}}`
	sentence := recap.Preamble + " (1) 'a': 'b' for 'x:'."
	for name, c := range map[string]struct{ statement, rest, want, grants string }{
		"ceramic resources":      {"Hi", list + "\n- ceramic://a\n- https://b", "valid", "[* ceramic://a]"},
		"a ReCap replaces them":  {sentence, list + "\n- ceramic://a" + recapOf(one), "valid", "[a/b x:]"},
		"a ZCAP":                 {"Authorize action (read, write): (x)", list + "\n- ceramic://a", "valid", "[read ceramic://a][write ceramic://a]"},
		"almost a ZCAP":          {"Authorize action (read,write)", list + "\n- ceramic://a", "valid", ""},
		"nor is this":            {`Authorize action: "é"`, list + "\n- ceramic://a", "valid", ""},
		"a ZCAP with no parent":  {"Authorize action", list + "\n- x:\n- y:", "invalid malformed", ""},
		"a ReCap not last":       {sentence, list + recapOf(one) + "\n- x:", "invalid recap_mismatch", ""},
		"two ReCaps":             {sentence, list + recapOf(one) + recapOf(one), "invalid recap_mismatch", ""},
		"no sentence":            {"Hi", list + recapOf(one), "invalid recap_mismatch", ""},
		"words after it":         {sentence + " Not really.", list + recapOf(one), "invalid recap_mismatch", ""},
		"a key twice":            {sentence, list + recapOf(`{"att":{"x:":{"a/b":[{"n":1}],"a/b":[{}]}}}`), "invalid malformed", ""},
		"an unknown key":         {sentence, list + recapOf(`{"att":{"x:":{"a/b":[{}]}},"unless":1}`), "invalid malformed", ""},
		"a line in a resource":   {sentence, list + recapOf(`{"att":{"x:\n":{"a/b":[{}]}}}`), "invalid malformed", ""},
		"locale order":           {recap.Preamble + " (1) 'r': 'a_z', 'aB', 'b', 'C' for 'x:'.", list + recapOf(`{"att":{"x:":{"r/C":[{}],"r/aB":[{}],"r/b":[{}],"r/a_z":[{}]}}}`), "valid", "[r/C x:][r/aB x:][r/a_z x:][r/b x:]"},
		"the year one is a time": {"Hi", "\nExpiration Time: 0001-01-01T00:00:00Z", "invalid expired", ""},
		"lower case, leap":       {"Hi", "\nExpiration Time: 2030-06-30t23:59:60z", "valid", ""},
		"a comma":                {"Hi", "\nExpiration Time: 2030-01-01T00:00:00,5Z", "invalid malformed", ""},
		"a whole day's offset":   {"Hi", "\nExpiration Time: 2030-01-01T00:00:00+24:00", "invalid malformed", ""},
		"an empty request ID":    {"URI: not really", "\nRequest ID: ", "valid", ""},
	} {
		t.Run(name, func(t *testing.T) {
			text := signInText(c.statement, c.rest)
			verdict := verifyInput(t, pair(text, kit.Must(wallet.Key.Sign(text))))
			if expect(t, verdict, c.want); grantsOf(verdict) != c.grants {
				t.Errorf("grants %s, want %s", grantsOf(verdict), c.grants)
			}
		})
	}
}

func TestAGivenTextIsWhatWasSigned(t *testing.T) {
	signed := signInText("Hi", "")
	moved := strings.Replace(signed, "Chain ID: 1\n", "", 1) + "\nChain ID: 1"
	expect(t, verifyInput(t, pair(moved, kit.Must(wallet.Key.Sign(moved)))), "valid")
	expect(t, verifyInput(t, pair(moved, kit.Must(wallet.Key.Sign(signed)))), "invalid bad_signature")
}

func TestMessagesNameTheCause(t *testing.T) {
	text, other := signInText("Hi", ""), kit.Wallet("other")
	signature := kit.Must(wallet.Key.Sign(text))
	for want, input := range map[string][]byte{
		"recovers to " + other.DID[len("did:pkh:eip155:1:"):]: pair(text, kit.Must(other.Key.Sign(text))),
		`line 7 of the sign-in text: expected "Version: 1"`:   pair(strings.Replace(text, "Version: 1", "Version: 2", 1), signature),
		`line 9 of the sign-in text: expected "Nonce: …"`:     pair(strings.Replace(text, "Nonce", "nonce", 1), signature),
		"line 2 of the sign-in text: expected the Ethereum":   pair(strings.Replace(text, "0x", "", 1), signature),
		"line 1 of the sign-in text: expected a line that":    pair(strings.ReplaceAll(text, "\n", "\r\n"), signature),
		"line 11 of the sign-in text: expected the end":       pair(text+"\n\n", signature),
		"ends in a line feed; --lenient accepts it":           pair(text+"\n", signature),
		"give an endpoint for its chain with --rpc":           pair(text, kit.Must(other.Key.Sign(text))),
		"is not that of a delegation or an invocation":        app.Envelope("ucan/rcpt@1.0.0").Data,
	} {
		if got := fmt.Sprint(verifyInput(t, input).Problems); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func ucan(version string, from, to kit.Actor, fields string, links ...*kit.Token) *kit.Token {
	header, payload := `{"alg":"EdDSA","typ":"JWT","ucv":"`+version+`"}`, fmt.Sprintf(`{"iss":%q,"aud":%q,%s}`, from.DID, to.DID, fields)
	if version == "0.10.0" {
		header, payload = `{"alg":"EdDSA","typ":"JWT"}`, `{"ucv":"0.10.0",`+payload[1:]
	}
	return from.JWT(header, payload, links...)
}

func TestUCANs(t *testing.T) {
	const never, att, capMap = `"exp":null,`, `"att":[{"with":"x:","can":"a/b"}]`, `"cap":{"x:":{"a/b":[{}]}}`
	old := func(from, to kit.Actor, grant string, proofs ...*kit.Token) *kit.Token {
		texts := []string{}
		for _, proof := range proofs {
			texts = append(texts, string(proof.Data))
		}
		return ucan("0.8.1", from, to, never+`"att":[`+grant+`],"prf":`+string(kit.Must(json.Marshal(texts))))
	}
	const passOn = `{"with":"prf:0","can":"ucan/DELEGATE"}`
	limited := old(stranger, app, `{"with":"x:","can":"a/b","max":3}`)
	brief := ucan("0.10.0", stranger, app, `"nbf":5,"exp":4000000000,`+capMap)
	under := `,"prf":["` + brief.String() + `"]`
	for name, c := range map[string]struct {
		tip  *kit.Token
		want string
	}{
		"0.8 other keys are the caveat":  {old(app, job, `{"with":"x:","can":"a/b"}`, limited), "invalid escalation"},
		"0.8 prf:0 passes on":            {old(job, app, `{"with":"x:","can":"a/b","max":3}`, old(app, job, passOn, limited)), "valid"},
		"0.8 prf:1 names nothing":        {old(app, job, `{"with":"prf:1","can":"ucan/delegate"}`, limited), "invalid malformed"},
		"0.8 prf:0 is not what app owns": {old(job, app, `{"with":"`+app.DID+`","can":"a/b"}`, old(app, job, passOn, old(stranger, app, `{"with":"ucan:*","can":"*"}`))), "invalid untrusted_root"},
		"0.9 a key beside nb":            {ucan("0.9.1", app, job, never+`"att":[{"with":"x:","can":"a/b","max":3}]`), "invalid malformed"},
		"0.9 may outlive":                {ucan("0.9.1", app, job, never+att+under, brief), "valid !outlives_parent"},
		"0.10 may not":                   {ucan("0.10.0", app, job, never+`"nbf":5,`+capMap+under, brief), "invalid outlives_parent"},
		"0.10 nor start earlier":         {ucan("0.10.0", app, job, `"exp":4000000000,`+capMap+under, brief), "invalid outlives_parent"},
		"CAIP-196's may, whatever its v": {ucan("0.8.1", app, job, `"att":{"x:":{"a/b":[{}]}}`+under, brief), "valid !outlives_parent"},
		"exp twice":                      {ucan("0.9.1", app, job, `"exp":1,`+never+att), "invalid malformed"},
		"exp zero":                       {ucan("0.9.1", app, job, `"exp":0,`+att), "invalid expired"},
		"exp as a float":                 {ucan("0.9.1", app, job, `"exp":4e9,`+att), "valid"},
		"nbf at the end of time":         {ucan("0.9.1", app, job, never+`"nbf":9223372036854775807,`+att), "invalid not_yet_valid"},
		"both att and cap":               {ucan("0.10.0", app, job, never+att+","+capMap), "invalid malformed"},
		"1.0":                            {ucan("1.0.0-rc.1", app, job, never+att), "invalid unsupported"},
		"an issuer that needs resolving": {ucan("0.9.1", kit.Actor{Key: app.Key, DID: "did:web:example.com"}, job, never+att), "invalid unsupported"},
		"an audience of any method":      {ucan("0.9.1", app, kit.Actor{DID: "did:mailto:example.com:a"}, never+att), "valid"},
		"alg none":                       {app.JWT(`{"alg":"none","typ":"JWT","ucv":"0.9.1"}`, fmt.Sprintf(`{"iss":%q,"aud":%[1]q,%s}`, app.DID, never+att)), "invalid unsupported"},
		"an alg that does not fit":       {app.JWT(`{"alg":"ES256","typ":"JWT","ucv":"0.9.1"}`, fmt.Sprintf(`{"iss":%q,"aud":%[1]q,%s}`, app.DID, never+att)), "invalid malformed"},
	} {
		t.Run(name, func(t *testing.T) {
			verdict := verify(c.tip, chain.Options{})
			expect(t, verdict, c.want)
			kit.Must(json.Marshal(verdict))
		})
	}
}

func signedJWT(algorithm string, key did.Key, sign func(digest []byte) []byte) *kit.Token {
	encode := base64.RawURLEncoding.EncodeToString
	text := encode([]byte(`{"alg":"`+algorithm+`","typ":"JWT","ucv":"0.10.0"}`)) + "." +
		encode(fmt.Appendf(nil, `{"att":{},"aud":%q,"iss":%q,"nnc":"n"}`, app.DID, key))
	digest := sha256.Sum256([]byte(text))
	return &kit.Token{Block: chain.BareBlock([]byte(text + "." + encode(sign(digest[:]))))}
}

func TestNISTAndRSAKeys(t *testing.T) {
	p256 := kit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	point := kit.Must(p256.PublicKey.Bytes())
	compressed := append([]byte{2 + point[64]&1}, point[1:33]...)
	withRSA := func(bits int) *kit.Token {
		key := kit.Must(rsa.GenerateKey(rand.Reader, bits))
		return signedJWT("RS256", did.Key{Type: did.RSA, Bytes: x509.MarshalPKCS1PublicKey(&key.PublicKey)}, func(digest []byte) []byte {
			return kit.Must(rsa.SignPKCS1v15(nil, key, crypto.SHA256, digest))
		})
	}
	expect(t, verify(withRSA(1024), chain.Options{}), "invalid unsupported")
	for _, tip := range []*kit.Token{withRSA(2048), signedJWT("ES256", did.Key{Type: did.P256, Bytes: compressed}, func(digest []byte) []byte {
		r, s, err := ecdsa.Sign(rand.Reader, p256, digest)
		return kit.Must(slices.Concat(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))), err)
	})} {
		expect(t, verify(tip, chain.Options{}), "valid")
		expect(t, verifyInput(t, kit.Must(load(tip).Convert(chain.CAIP196))), "valid")
	}
}

func TestZCAPFieldsThatNothingSignsAreChecked(t *testing.T) {
	for name, change := range map[string]func(document, proof map[string]any){
		"an empty action list": func(d, _ map[string]any) { d["allowedAction"] = []string{} },
		"two actions as one":   func(d, _ map[string]any) { d["allowedAction"] = "read, write" },
		"another parent":       func(d, _ map[string]any) { d["parentCapability"] = "urn:zcap:root:other" },
		"another root":         func(_, p map[string]any) { p["capabilityChain"] = []string{"urn:zcap:root:other"} },
		"another purpose":      func(_, p map[string]any) { p["proofPurpose"] = "capabilityInvocation" },
		"another context":      func(d, _ map[string]any) { d["@context"] = "https://example.com" },
		"a field of one's own": func(d, _ map[string]any) { d["controller"] = stranger.DID },
		"another key's name":   func(_, p map[string]any) { p["verificationMethod"] = wallet.DID + "#other" },
	} {
		text := signInText("Authorize action (read, write)", "\nResources:\n- x:a b")
		var document map[string]any
		kit.Must(0, json.Unmarshal(kit.Must(load(wallet.SignText(text)).Convert(chain.ZCAP)), &document))
		expect(t, verifyInput(t, kit.Must(json.Marshal(document))), "valid")
		change(document, document["proof"].(map[string]any))
		_, err := chain.ParseJSON(kit.Must(json.Marshal(document)), chain.Options{})
		if problem, ok := errors.AsType[*chain.Problem](err); !ok || problem.Code != chain.Malformed {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
