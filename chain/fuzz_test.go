package chain_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"
	"github.com/ipld/go-ipld-prime"
	"github.com/ipld/go-ipld-prime/codec/dagcbor"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/multidid"
	"github.com/cacaonode/cacaonode/chain/internal/value"
	"github.com/cacaonode/cacaonode/testdata/kit"
	"github.com/cacaonode/cacaonode/testdata/kit/cost"
)

// exercise runs all that can be asked of one block. None of it may panic or fail to print, and the work and
// the answers must be in proportion to the block. The limits shrink with it, so that they cannot hide an excess.
func exercise(t *testing.T, block chain.Block) (loaded *chain.Chain) {
	size := len(block.Data) + 1024
	options := chain.Options{At: kit.Now, Contracts: &agreeable{}, Limits: chain.Limits{Block: 4 * size, ComparedBytes: 256 * size}}
	var verdict *chain.Verdict
	printed := 0
	allocated := allocatedBy(func() {
		loaded = kit.Must(chain.Load(t.Context(), kit.Source{block.CID: block}, block.CID, options))
		judged, _, err := loaded.Admit(t.Context(), options)
		verdict = kit.Must(judged, err)
		printed = max(len(kit.Must(json.Marshal(verdict))), len(kit.Must(json.Marshal(loaded.Details()))))
	})
	if printed > 100*size || allocated > 2000*size {
		t.Fatalf("%d bytes gave an answer of %d, and allocated %d", len(block.Data), printed, allocated)
	}
	if (verdict.Status == chain.Valid) != (len(verdict.Problems) == 0) {
		t.Fatalf("%s with problems %v", verdict.Status, verdict.Problems)
	}
	for _, form := range forms {
		_, _ = loaded.Convert(form)
	}
	return loaded
}

// FuzzBlock covers every CBOR container, with varsig, dag-ucan's fields, WebAuthn and each signature's spelling.
func FuzzBlock(f *testing.F) {
	for _, block := range authenticBlocks() {
		if block.CID.Type() != cid.Raw {
			f.Add(block.Data)
		}
	}
	wrapped := slices.Concat(make([]byte, 63), []byte{96}, make([]byte, 31), []byte{128}, make([]byte, 64), bytes.Repeat([]byte{0x64, 0x92}, 16))
	f.Add(kit.Must((&siwx.Signed{Message: parsed(signInText("Hi", "")), HeaderType: "eip4361", SignatureType: "eip1271", Signature: wrapped}).CACAO()))
	f.Fuzz(func(t *testing.T, data []byte) {
		cost.Watch(t, len(data))
		exercise(t, chain.BareBlock(data))
	})
}

func parsed(text string) siwx.Message {
	message, _, err := siwx.Parse(text)
	return kit.Must(message, err)
}

// FuzzJWT signs what it is given, so that it reaches the rules too.
func FuzzJWT(f *testing.F) {
	for _, block := range authenticBlocks() {
		if parts := strings.Split(string(block.Data), "."); chain.BareBlock(block.Data).CID.Type() == cid.Raw { // a raw CID may name dag-cbor
			f.Add(string(kit.Must(base64.RawURLEncoding.DecodeString(parts[0]))), string(kit.Must(base64.RawURLEncoding.DecodeString(parts[1]))))
		}
	}
	principals := `"aud":"did:web:a","iss":"` + app.DID + `"`
	f.Add(`{"alg":"EdDSA","typ":"JWT"}`, `{"ucv":"0.10.0",`+principals+`,"exp":null,"cap":{"ucan:`+app.Give(job, "").String()+`":{"ucan/revoke":[{}]}}}`)
	f.Add(`{"alg":"EdDSA","typ":"JWT","ucv":"0.10.0"}`, `{"att":{"x:/":{"a/b":[{"n":1.5}]}},`+principals+`,"nnc":"n"}`)
	f.Add(`{"alg":"EdDSA","typ":"JWT","ucv":"0.8.1"}`, `{"att":[{"with":"prf:*","can":"ucan/delegate"}],`+principals+`,"exp":9,"prf":[]}`)
	f.Add(`{"alg":"EdDSA","typ":"JWT","ucv":"0.10.0"}`, `{"att":{`+echoing(2000, 200)+`},`+principals+`}`)
	f.Fuzz(func(t *testing.T, header, payload string) {
		cost.Watch(t, len(header)+len(payload))
		if loaded := exercise(t, app.JWT(header, payload).Block); loaded.Details()[0].Problem == nil {
			convertAll(t, loaded)
		}
	})
}

// FuzzJSON covers CACAO JSON, ZCAP documents and signed pairs.
func FuzzJSON(f *testing.F) {
	for _, c := range kit.Cases() {
		if strings.Contains(c.File, ".json") {
			f.Add(kit.Must(os.ReadFile(c.File)))
		}
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		cost.Watch(t, len(text))
		if block, err := chain.ParseJSON(text, chain.Options{}); err == nil {
			exercise(t, block)
		}
	})
}

// FuzzSignIn signs what it is given, and holds it to rule 2: a text is rebuilt exactly or is refused.
func FuzzSignIn(f *testing.F) {
	f.Add(wallet.Give(app, `a/b x: {"n":1}; exp=1; nbf=0`, wallet.Give(app, "")).Message)
	f.Add(signInText("Authorize action (a, b): c", "\nRequest ID: r\nResources:\n- x:"))
	f.Add(signInText("", "\nResources:"))
	f.Fuzz(func(t *testing.T, text string) {
		cost.Watch(t, len(text))
		message, account, err := siwx.Parse(text)
		if err != nil {
			return
		}
		if !slices.ContainsFunc(slices.Collect(message.Layouts(account.Namespace, slices.Values([]string{account.Address}))), func(layout siwx.Layout) bool {
			return string(message.Text(account, layout)) == text
		}) {
			t.Fatalf("no layout rebuilds %q", text)
		}
		if block, err := chain.Assemble(text, kit.Must(wallet.Key.Sign(text)), chain.Options{}); err == nil {
			if loaded := exercise(t, block); loaded.Details()[0].Problem == nil {
				convertAll(t, loaded)
			}
		}
	})
}

func FuzzReCap(f *testing.F) {
	f.Add([]byte(`{"att":{"y:":{"b/Z":[{"n":1.50}],"a/z":[],"c/a":[{}]},"x:":{}},"prf":["` + app.Give(job, "").String() + `"]}`))
	f.Fuzz(func(t *testing.T, object []byte) {
		cost.Watch(t, len(object))
		r, err := recap.Parse("urn:recap:"+base64.StdEncoding.EncodeToString(object), tokenLimits)
		if err != nil {
			return
		}
		sentence, _ := r.Sentence(tokenLimits)
		other, _ := r.WalletConnectSentence(tokenLimits)
		again := kit.Must(recap.Parse(r.URI(), tokenLimits))
		if siwx.HasLineBreak(sentence+other) || value.Comparable.Text(again.Att) != value.Comparable.Text(r.Att) || !slices.Equal(again.Proofs, r.Proofs) {
			t.Fatalf("%s is written as %s, with the sentence %q", object, r.URI(), sentence)
		}
	})
}

func FuzzMultidid(f *testing.F) {
	for _, id := range []string{app.DID + "#a", wallet.DID, wallet.Key.DID(), "did:web:example.com?x"} {
		f.Add(kit.Must(multidid.Encode(id)))
	}
	f.Add([]byte("\x9d\x1a\xca\x01\x03\x01a\x01b\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		cost.Watch(t, len(data))
		if id, err := multidid.Decode(data); err == nil && kit.Must(multidid.Decode(kit.Must(multidid.Encode(id)))) != id {
			t.Fatalf("%q does not survive encoding", id)
		}
	})
}

// FuzzValue holds the JSON reader to encoding/json, and each canonical form to the value that it spells.
func FuzzValue(f *testing.F) {
	f.Add([]byte(`{"😀":[1,-0.10e+2,"\u2028<",null,true],"\uffee":{"/":{"bytes":"AA"}},"":1e999999999999999999}`))
	f.Add(app.Give(job, `a/b x: {"n":[1.5,18446744073709551615]}`).Data)
	f.Fuzz(func(t *testing.T, data []byte) {
		cost.Watch(t, len(data))
		v, err := value.DecodeJSON(data, 64)
		if err == nil && !json.Valid(data) {
			t.Fatalf("%q was read as JSON", data)
		} else if err != nil {
			if v, err = value.DecodeCBOR(data, 62); err != nil {
				return
			}
		}
		for _, style := range []value.Style{value.DagJSON, value.JavaScriptDagJSON, value.JCS} {
			if again := kit.Must(value.DecodeJSON(style.Append(nil, v), 64)); value.Comparable.Text(again) != value.Comparable.Text(v) {
				t.Fatalf("%q changes as %s", data, style.Text(v))
			}
		}
	})
}

// FuzzCBOR holds the decoder to go-ipld-prime's: what it reads, that one reads alike.
func FuzzCBOR(f *testing.F) {
	f.Add(app.Give(job, `a/b x: {"n":[1.5,-1,18446744073709551615,true,null,"é"]}`, app.Give(app, "")).Data)
	for _, refused := range []string{
		"\xa2\x61a\x01\x61a\x02", "\x18\x01", "\x19\x00\xff", "\x9f\xff", "\x61\xff", "\xa1\x01\x01", "\xc1\x41\x00", "\xd8\x2a\x41\x00", "\xf7",
		"\xfb\x7f\xf0\x00\x00\x00\x00\x00\x00", "\x3b\xff\xff\xff\xff\xff\xff\xff\xff", "\x9b\x7f\xff\xff\xff\xff\xff\xff\xff", "\x01\x01", "",
	} {
		if _, err := value.DecodeCBOR([]byte(refused), 64); err == nil {
			f.Errorf("%x was read", refused)
		}
		f.Add([]byte(refused))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		cost.Watch(t, len(data))
		top, skimErr := value.SkimCBOR(data, 64, 1)
		v, err := value.DecodeCBOR(data, 64)
		if err != nil {
			return
		}
		isSame := func(a, b value.Value) bool { return a.Kind == b.Kind && a.Key == b.Key && a.Text == b.Text }
		if skimErr != nil || !slices.EqualFunc(top.Items, v.Items, isSame) {
			t.Fatalf("%x is skimmed as %v: %v", data, top, skimErr)
		}
		// Negative zero is read as zero, since dag-json spells them alike.
		want := kit.Must(ipld.Decode(data, dagcbor.Decode))
		if got := kit.Must(v.CBOR()); !bytes.Equal(got, kit.Must(ipld.Encode(want, dagcbor.Encode))) && !bytes.Contains(data, []byte("\xfb\x80\x00")) {
			t.Fatalf("%x is read as %x", data, got)
		}
	})
}
