package httpsig_test

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/testdata/kit"
	"github.com/cacaonode/cacaonode/testdata/kit/cost"
)

var (
	app    = kit.App("app")
	wallet = kit.Wallet("wallet")
)

const (
	covered    = `"@method" "@authority" "@path"`
	parameters = `;created=1767225600;expires=1767225660;nonce="n"`
)

// byHand signs without the package's help. The text has the lines of covered, and then more.
func byHand(signer httpsig.Signer, input, more string) httpsig.Request {
	input = strings.Replace(input, "KEY", `;keyid="`+signer.KeyID+`"`, 1)
	base := "\"@method\": GET\n\"@authority\": x.example\n\"@path\": /a\n" + more + `"@signature-params": ` + input
	return httpsig.Request{Method: "GET", Scheme: "https", Authority: "x.example", Path: "/a", Header: http.Header{
		"Signature-Input": {"any=" + input}, "Signature": {"any=:" + base64.StdEncoding.EncodeToString(kit.Must(signer.Sign([]byte(base)))) + ":"},
	}}
}

func outcome(r httpsig.Request, at time.Time, contracts chain.Contracts) string {
	signature, err := httpsig.Check(context.Background(), r, at, contracts)
	if refusal, ok := errors.AsType[*httpsig.Error](err); ok {
		return refusal.Code + ": " + refusal.Message
	}
	return signature.Signer
}

func TestWhatASignatureMustBe(t *testing.T) {
	key, account := httpsig.Key(app.Key), kit.Must(httpsig.Wallet(wallet.Key, "1"))
	renamed := func(s httpsig.Signer, keyID string) httpsig.Signer { return httpsig.Signer{KeyID: keyID, Sign: s.Sign} }
	draft, user := renamed(account, strings.TrimPrefix(wallet.DID, "did:pkh:")), chain.Principal(wallet.DID)
	plain := "(" + covered + ")" + parameters + "KEY"
	times := func(created, expires string) string {
		return strings.NewReplacer("1767225600", created, "1767225660", expires).Replace(plain)
	}
	for _, c := range []struct {
		signer            httpsig.Signer
		input, more, want string
	}{
		{key, plain, "", app.DID},
		{key, plain + `;alg="hmac-sha256"`, "", app.DID},
		{renamed(key, app.DID+"#key"), plain, "", app.DID},
		{httpsig.Key(wallet.Key), plain, "", wallet.Key.DID()},
		{account, plain, "", user},
		{key, "(" + covered + ` "@query")` + parameters + "KEY", "\"@query\": ?\n", app.DID},
		{account, "(" + covered + ` "@query")` + parameters + "KEY", "\"@query\": ?\n", user},
		{account, "(" + covered + ` "@query")` + parameters + "KEY", "\"@query\": \n", user},
		{draft, "(" + covered + ` "@scheme")` + parameters + `KEY;tag="erc8128"`, "\"@scheme\": https\n", user},
		{draft, plain, "", `narrow_signature: the signature lacks the component "@scheme", the parameter tag`},
		{key, "()KEY", "", `narrow_signature: the signature lacks the component "@method", the component "@authority", the component "@path", the parameter created (an integer), the parameter expires (an integer), the parameter nonce`},
		{key, "(" + covered + ")" + parameters, "", "narrow_signature"},
		{key, strings.Replace(plain, `"n"`, `""`, 1), "", "narrow_signature"},
		{key, times("1767225605", "1767225905"), "", app.DID},
		{key, times("1767225606", "1767225660"), "", "stale_signature"},
		{key, times("1767225600", "1767225901"), "", "stale_signature"},
		{key, times("1767225540", "1767225600"), "", "stale_signature"},
		{key, times("-999999999999999", "999999999999999"), "", "stale_signature"},
		{key, "(" + covered + ` "@path")` + parameters + "KEY", "\"@path\": /a\n", "malformed_signature"},
		{key, "(" + covered + ` "date")` + parameters + "KEY", "\"date\": \n", "malformed_signature"},
		{renamed(key, kit.App("other").DID), plain, "", "bad_signature"},
		{renamed(account, "erc8128:1:0x"+strings.Repeat("1", 40)), plain, "", "bad_signature"},
		{renamed(account, strings.Replace(account.KeyID, ":1:", ":01:", 1)), plain, "", "malformed_signature"},
		{renamed(key, "did:web:x.example"), plain, "", "malformed_signature"},
		{renamed(key, "did:key:z6MkeXATEjyXENzBXBxgC5EHk2JE5aqd7qMGGtDpLUH1e2Sj"), plain, "", "malformed_signature: anyone can sign"},
	} {
		if got := outcome(byHand(c.signer, c.input, c.more), kit.Now, nil); !strings.HasPrefix(got, c.want) {
			t.Errorf("%s by %s: got %s, want %s", c.input, c.signer.KeyID, got, c.want)
		}
	}
}

func TestNothingThatMattersCanBeChangedOrAdded(t *testing.T) {
	second := byHand(httpsig.Key(app.Key), "("+covered+")"+parameters+`KEY;tag="2"`, "").Header
	for name, c := range map[string]struct {
		change func(*httpsig.Request)
		want   string
	}{
		"method":        {func(r *httpsig.Request) { r.Method = "DELETE" }, "bad_signature"},
		"authority":     {func(r *httpsig.Request) { r.Authority = "y.example" }, "bad_signature"},
		"path":          {func(r *httpsig.Request) { r.Path = "/%61" }, "bad_signature"},
		"query":         {func(r *httpsig.Request) { r.Query = "all" }, "narrow_signature"},
		"authorization": {func(r *httpsig.Request) { r.Header.Set("Authorization", "") }, "narrow_signature"},
		"digest":        {func(r *httpsig.Request) { r.Header.Set("Content-Digest", "") }, "narrow_signature"},
		"label":         {func(r *httpsig.Request) { r.Header["Signature"][0] = "m" + r.Header["Signature"][0] }, "malformed_signature"},
		"unsigned":      {func(r *httpsig.Request) { r.Header.Del("Signature") }, "no_signature"},
		"a CDN's":       {func(r *httpsig.Request) { r.Header.Add("Signature-Input", `cdn=();keyid="k"`) }, app.DID},
		"a second": {func(r *httpsig.Request) {
			r.Header.Add("Signature-Input", "m"+second.Get("Signature-Input"))
			r.Header.Add("Signature", "m"+second.Get("Signature"))
		}, "malformed_signature"},
	} {
		r := byHand(httpsig.Key(app.Key), "("+covered+")"+parameters+"KEY", "")
		if c.change(&r); !strings.HasPrefix(outcome(r, kit.Now, nil), c.want) {
			t.Errorf("%s: got %s, want %s", name, outcome(r, kit.Now, nil), c.want)
		}
	}
}

type contract struct {
	answer []byte
	err    error
}

func (contract) Serves(chainID string) bool { return chainID == "1" }
func (c contract) Call(context.Context, string, *[20]byte, []byte) ([]byte, error) {
	return c.answer, c.err
}

func TestAContractWalletSignsOnlyIfItSaysSo(t *testing.T) {
	address := "1:0x" + strings.Repeat("c", 40)
	signer := httpsig.Signer{KeyID: "erc8128:" + address, Sign: func([]byte) ([]byte, error) { return make([]byte, 130), nil }}
	for want, contracts := range map[string]chain.Contracts{
		"did:pkh:eip155:" + address: contract{answer: append([]byte{0x16, 0x26, 0xba, 0x7e}, make([]byte, 28)...)},
		"bad_signature":             contract{}, "needs_rpc": contract{err: errors.New("down")}, "needs_rpc: ": nil,
	} {
		if got := outcome(byHand(signer, "("+covered+")"+parameters+"KEY", ""), kit.Now, contracts); !strings.HasPrefix(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestTheTransportSignsNoRedirectToAnotherOrigin(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the other origin was asked") }))
	defer other.Close()
	var signers []string
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		signers = append(signers, outcome(httpsig.Request{Method: r.Method, Scheme: "http", Authority: r.Host, Path: r.URL.Path, Header: r.Header}, time.Now(), nil))
		http.Redirect(w, r, map[string]string{"/a": "/b", "/b": other.URL}[r.URL.Path], http.StatusTemporaryRedirect)
	}))
	defer server.Close()
	client := http.Client{Transport: &httpsig.Transport{Signer: httpsig.Key(app.Key), Chain: "bafy"}}
	_, err := client.Post(server.URL+"/a", "text/plain", strings.NewReader("body")) //nolint:bodyclose // There is none.
	if err == nil || !strings.Contains(err.Error(), "will not sign") || strings.Join(signers, " ") != app.DID+" "+app.DID {
		t.Errorf("got %v after %v", err, signers)
	}
}

// Whatever the headers become, they pass only for the request and the signer that they were made for.
func FuzzCheck(f *testing.F) {
	signers := map[string]httpsig.Signer{app.DID: httpsig.Key(app.Key), chain.Principal(wallet.DID): kit.Must(httpsig.Wallet(wallet.Key, "1"))}
	for _, signer := range signers {
		for _, more := range []string{"", ` "@query"`, ` "x";sf "x";bs "x";key="a" "@query-param";name="a" "@target-uri" "content-digest"`} {
			header := byHand(signer, "("+covered+more+")"+parameters+"KEY", "").Header
			f.Add(header.Get("Signature-Input"), header.Get("Signature"), "", "", "a=1, b=(%\"x\" @1 1.5);c")
			f.Add(header.Get("Signature-Input"), header.Get("Signature"), "a=1", "sha-256=:X48E9qOokqqrvdts8nOJRJN3OWDUoyWxBf7kbu9DBPE=:", "a")
		}
	}
	f.Fuzz(func(t *testing.T, input, signature, query, digest, other string) {
		cost.Watch(t, len(input)+len(signature)+len(query)+len(digest)+len(other))
		r := httpsig.Request{Method: "GET", Scheme: "https", Authority: "x.example", Path: "/a", Query: query,
			Header: http.Header{"Signature-Input": strings.Split(input, "\n"), "Signature": {signature}, "X": {other}}}
		if digest != "" {
			r.Header.Set("Content-Digest", digest)
		}
		s, err := httpsig.Check(t.Context(), r, kit.Now, nil)
		if _, isRefusal := errors.AsType[*httpsig.Error](err); !isRefusal && (err != nil || signers[s.Signer].Sign == nil || s.Nonce != "n" || query+digest != "") {
			t.Errorf("got %+v, %v", s, err)
		}
	})
}
