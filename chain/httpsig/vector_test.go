package httpsig

import (
	"encoding/base64"
	"io"
	"net/http"
	"testing"

	"github.com/dunglas/httpsfv"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// The key, request and signature are those of RFC 9421, appendix B.2.6.
func TestThePublishedEd25519ExampleVerifies(t *testing.T) {
	key := publicKey{key: did.Key{Type: did.Ed25519, Bytes: kit.Must(base64.RawURLEncoding.DecodeString("JrQLj5P_89iXES9-vFgrIy29clF9CC_oPPsw3c5D0bs"))}}
	for path, holds := range map[string]bool{"/foo": true, "/fo0": false} {
		r := Request{"POST", "https", "example.com", path, "param=Value&Pet=dog", http.Header{
			"Date": {"Tue, 20 Apr 2021 02:07:55 GMT"}, "Content-Type": {"application/json"}, "Content-Length": {"18"},
			"Signature-Input": {`sig-b26=("date" "@method" "@path" "@authority" "content-type" "content-length");created=1618884473;keyid="test-key-ed25519"`},
			"Signature":       {"sig-b26=:wqcAqbmYJ2ji2glfAMaRy4gruYYnx2nEFN2HN6jrnDnQCK1u02Gb04v9EDgwUPiu4A0w6vuQv5lIp5WPpBKRCw==:"},
		}}
		input, signature, err := r.findSignature()
		kit.Must(0, err)
		if err := key.verify(t.Context(), kit.Must(r.bases(input, &Signature{})), signature, nil); (err == nil) != holds {
			t.Errorf("%s: %v", path, err)
		}
	}
}

// The values are those of RFC 9421, sections 2.1 and 2.2.
func TestComponentsHaveThePublishedValues(t *testing.T) {
	r := Request{"GET", "https", "www.example.com", "/path", "var=this%20is%20a%20big%0Amultiline%20value&bar=with+plus+whitespace&fa%C3%A7ade%22%3A%20=something", http.Header{
		"Example-Dict": {" a=1,    b=2;x=1;y=2,   c=(a   b   c), d"}, "Example-Header": {"value, with, lots", "of, commas"},
	}}
	for identifier, want := range map[string]string{
		`"example-dict"`: "a=1,    b=2;x=1;y=2,   c=(a   b   c), d", `"example-dict";sf`: "a=1, b=2;x=1;y=2, c=(a b c), d",
		`"example-dict";key="b"`: "2;x=1;y=2", `"example-dict";key="c"`: "(a b c)", `"example-dict";key="d"`: "?1",
		`"example-header"`: "value, with, lots, of, commas", `"example-header";bs`: ":dmFsdWUsIHdpdGgsIGxvdHM=:, :b2YsIGNvbW1hcw==:",
		`"@query-param";name="var"`: "this%20is%20a%20big%0Amultiline%20value", `"@query-param";name="bar"`: "with%20plus%20whitespace",
		`"@query-param";name="fa%C3%A7ade%22%3A%20"`: "something", `"@target-uri"`: "https://www.example.com/path?" + r.Query,
		`"@status"`: "", `"@path";req`: "", `"example-dict";tr`: "", `"example-dict";key="z"`: "", `"absent"`: "", `"@signature-params"`: "",
	} {
		item := kit.Must(httpsfv.UnmarshalItem([]string{identifier}))
		if got, err := r.component(item.Value.(string), item.Params, usualEmptyQuery); got != want || (err == nil) != (want != "") {
			t.Errorf("%s is %q, %v", identifier, got, err)
		}
	}
}

func TestEveryKnownHashOfADigestMustMatch(t *testing.T) {
	const right = "sha-256=:X48E9qOokqqrvdts8nOJRJN3OWDUoyWxBf7kbu9DBPE=:" // from RFC 9530
	for header, holds := range map[string]bool{
		right: true, "md5=:AAAA:, " + right: true, "md5=:AAAA:": false, "sha-256=::": false, "sha-256": false, "": false,
		right + ", sha-512=:" + base64.StdEncoding.EncodeToString(make([]byte, 64)) + ":": false,
	} {
		digest, err := parseDigest([]string{header})
		if err == nil {
			kit.Must(io.WriteString(digest, `{"hello": "world"}`))
			err = digest.Check()
		}
		if (err == nil) != holds {
			t.Errorf("%q: %v", header, err)
		}
	}
}
