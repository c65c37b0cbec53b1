package chain_test

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"
	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/multidid"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var tokenLimits = token.Limits{Block: 1 << 20, DID: 2048, Resource: 4096, Ability: 256, RSABits: 8192, Nesting: 64, Proofs: 256, Abilities: 4096, Caveats: 4096}

func atLeast(t *testing.T, want, count int) {
	t.Helper()
	if count < want {
		t.Errorf("only %d vectors were read, not %d", count, want)
	}
}

func TestPublicMultidids(t *testing.T) {
	vectors := map[string]string{}
	for _, v := range kit.PublicJSON[[]struct{ DID, Hex string }](t, "multidid/vectors.json") {
		vectors[v.Hex] = v.DID
	}
	for _, v := range kit.PublicJSON[[]struct{ Encoded, Decoded string }](t, "cacao-rs-caip196/multidid.json") {
		vectors[v.Encoded] = v.Decoded
	}
	atLeast(t, 9, len(vectors))
	for encoded, want := range vectors {
		if got, err := multidid.Decode(kit.Must(hex.DecodeString(encoded))); got != want {
			t.Errorf("%s decodes to %s, %v; want %s", encoded, got, err, want)
		}
		written := kit.Must(multidid.Encode(want))
		generic := strings.HasPrefix(want, "did:pkh:") && !strings.HasPrefix(want, did.EthereumPrefix)
		if kit.Must(multidid.Decode(written)) != want || !generic && hex.EncodeToString(written) != encoded {
			t.Errorf("%s encodes to %x", want, written)
		}
	}
}

func TestPublicDIDKeys(t *testing.T) {
	type method struct {
		PublicKeyBase58 string
		PublicKeyJwk    struct{ Kty, X, Y, N string }
	}
	decode := func(text string) []byte { return kit.Must(base64.RawURLEncoding.DecodeString(text)) }
	count := 0
	for _, file := range []string{"ed25519-x25519", "nist-curves", "rsa", "secp256k1"} {
		for id, v := range kit.PublicJSON[map[string]struct {
			DIDDocument struct{ VerificationMethod []method }
		}](t, "did-key/"+file+".json") {
			count++
			key, m := kit.Must(did.ParseKey(id)), v.DIDDocument.VerificationMethod[0]
			var want []byte
			got := key.Bytes
			switch jwk := m.PublicKeyJwk; jwk.Kty {
			case "RSA":
				got, want = kit.Must(x509.ParsePKCS1PublicKey(got)).N.Bytes(), decode(jwk.N)
			case "EC":
				y := decode(jwk.Y)
				want = append([]byte{2 + y[len(y)-1]&1}, decode(jwk.X)...)
			case "OKP":
				want = decode(jwk.X)
			default:
				want = kit.Must(base58.Decode(m.PublicKeyBase58))
			}
			if !bytes.Equal(got, want) || key.String() != id || kit.Must(multidid.Decode(kit.Must(multidid.Encode(id)))) != id {
				t.Errorf("%s decodes to %x, want %x", id, got, want)
			}
		}
	}
	atLeast(t, 20, count)
}

func sameJSON(a, b []byte) bool {
	return value.Comparable.Text(kit.Must(value.DecodeJSON(a, 64))) == value.Comparable.Text(kit.Must(value.DecodeJSON(b, 64)))
}

// checkReCap holds a URI to the object that it should decode to and, if one is given, to a sentence.
func checkReCap(t *testing.T, uri string, object []byte, sentence string) {
	t.Helper()
	r := kit.Must(recap.Parse(uri, tokenLimits))
	var want struct {
		Att json.RawMessage
		Prf []string
	}
	kit.Must(0, json.Unmarshal(object, &want))
	if !sameJSON(value.JCS.Append(nil, r.Att), want.Att) || fmt.Sprint(r.Proofs) != fmt.Sprint(kit.Must(token.ParseCIDs(want.Prf, tokenLimits))) {
		t.Errorf("%s does not decode to %s", uri, object)
	}
	if got := kit.Must(r.Sentence(tokenLimits)); sentence != "" && !strings.HasSuffix(sentence, got) {
		t.Errorf("the sentence is %q, want %q", got, sentence)
	}
}

func TestPublicReCaps(t *testing.T) {
	examples := kit.PublicJSON[struct {
		Message string
		Details struct {
			Object         json.RawMessage
			URI, Statement string
		}
	}](t, "erc-5573/examples.json")
	if checkReCap(t, examples.Details.URI, examples.Details.Object, examples.Details.Statement); kit.Must(recap.Parse(examples.Details.URI, tokenLimits)).URI() != examples.Details.URI {
		t.Error("the example's URI is written another way")
	}
	uris := kit.PublicJSON[[]struct{ URI, JSON, Statement string }](t, "walletconnect/recap-uris.json")
	for _, v := range uris {
		checkReCap(t, v.URI, []byte(v.JSON), v.Statement)
	}
	valid := kit.PublicJSON[map[string]struct{ Message, Recap json.RawMessage }](t, "recap-ts/valid.json")
	for _, v := range valid {
		var m siwx.Message
		if text := ""; json.Unmarshal(v.Message, &text) == nil {
			m, _, _ = siwx.Parse(text)
		} else {
			kit.Must(0, json.Unmarshal(v.Message, &m))
		}
		checkReCap(t, m.Resources[len(m.Resources)-1], v.Recap, *m.Statement)
	}
	atLeast(t, 8, len(uris)+len(valid))
	for _, file := range []string{"recap-ts/serialized_cap.json", "siwe-recap/serialized_cap.json"} {
		object := bytes.TrimSpace(kit.Public(t, file))
		checkReCap(t, "urn:recap:"+base64.RawURLEncoding.EncodeToString(object), object, "")
	}

	// These texts are unsigned and for the zero address, so they are signed again here.
	texts := map[string]string{examples.Message: "valid"}
	for file, want := range map[string]string{
		"caps": "valid", "statement": "valid", "no_caps": "valid", "statement_no_caps": "valid", "interleaved_resources": "invalid recap_mismatch",
	} {
		texts[strings.TrimSpace(string(kit.Public(t, "siwe-recap/siwe_with_"+file+".txt")))] = want
	}
	for text, want := range texts {
		text = strings.Replace(text, "0x"+strings.Repeat("0", 40), wallet.DID[len("did:pkh:eip155:1:"):], 1)
		verdict := verify(wallet.SignText(text), chain.Options{})
		granted := len(verdict.Tokens[0].Grants) > 0
		if kit.Summary(verdict) != want || verdict.Status == chain.Valid && granted != strings.Contains(text, "urn:recap:") {
			t.Errorf("%s\ngives %s, with grants %v", text, kit.Summary(verdict), verdict.Tokens[0].Grants)
		}
	}
}

func TestPublicZCAPs(t *testing.T) {
	ids := kit.PublicJSON[[]struct {
		File  string
		Draft string `json:"id_if_hashed_as_caip74_dag_cbor"`
	}](t, "cacao-zcap/recomputed-ids.json")
	atLeast(t, 2, len(ids))
	for _, v := range ids {
		name := "cacao-zcap/" + strings.TrimSuffix(v.File, "-zcap.jsonld")
		text, signature := string(kit.Public(t, name+".siwe")), strings.TrimSpace(string(kit.Public(t, name+".siwe.sig")))
		published := kit.Public(t, "cacao-zcap/"+v.File)
		if got := kit.Must(loadInput(published).Convert(chain.SIWX)); !sameJSON(got, pair(text, "0x"+signature)) {
			t.Errorf("%s converts to %s", v.File, got)
		}
		var got, want map[string]any
		kit.Must(0, json.Unmarshal(kit.Must(loadInput(pair(text, signature)).Convert(chain.ZCAP)), &got))
		kit.Must(0, json.Unmarshal(published, &want))
		if want["id"] = v.Draft; !reflect.DeepEqual(got, want) { // the draft's id is written, not the reference's
			t.Errorf("%s.siwe converts to %v", name, got)
		}
	}
}

func TestPublicSignInTextsAndBlocks(t *testing.T) {
	texts := kit.PublicJSON[map[string]struct {
		Message string
		Fields  struct{ Address, URI, Nonce, IssuedAt string }
	}](t, "siwe/parsing_positive.json")
	atLeast(t, 10, len(texts))
	for name, v := range texts {
		m, account, err := siwx.Parse(v.Message)
		if f := v.Fields; err != nil || account.Address != f.Address || m.Audience != f.URI || m.Nonce != f.Nonce || m.IssuedAt != f.IssuedAt {
			t.Errorf("%s: %+v, %v", name, m, err)
		}
	}
	for _, file := range []string{
		"cacao-rs/signature-as-integer-array.cbor", "cacao-rs/signature-as-hex-string.cbor", "js-did/ethereum.cbor", "js-did/solana.cbor",
		"js-did/backtick-resources.json", "walletconnect/kotlin-odd-fields.json", "walletconnect/rust-rejected-one-blank-line.json",
		"walletconnect/rust-resource-not-a-uri.json",
	} {
		if problem := loadInput(kit.Public(t, file)).Details()[0].Problem; problem != nil {
			t.Errorf("%s: %v", file, problem)
		}
	}
}

func TestPublicDagJOSE(t *testing.T) {
	fixtures := kit.PublicJSON[map[string]struct{ CID, Hex string }](t, "ipld/dag-jose.json")
	atLeast(t, 10, len(fixtures))
	for name, v := range fixtures {
		data := kit.Must(hex.DecodeString(v.Hex))
		if !bytes.Equal(kit.Must(kit.Must(value.DecodeCBOR(data, 64)).CBOR()), data) {
			t.Errorf("%s does not encode back", name)
		}
		if named := chain.BareBlock(data).CID; strings.HasPrefix(name, "jws") && named != cid.MustParse(v.CID) {
			t.Errorf("%s is named %s", name, named)
		}
	}
}
