package chain_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	"pgregory.net/rapid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var forms = []chain.Form{chain.CAIP74, chain.CAIP196, chain.SIWX, chain.JWT, chain.ZCAP}

func loadInput(input []byte) *chain.Chain {
	p := kit.Must(bundle.Read(bytes.NewReader(input), chain.Options{}))
	return kit.Must(chain.Load(context.Background(), p, p.Roots()[0], chain.Options{}))
}

// meaning is what a signature vouches for, whatever it came in.
type meaning struct {
	Issuer, Audience, Signed string
	NotBefore, Expires       *time.Time
	Grants                   []chain.Grant
	Proofs                   []string
}

func meaningOf(d chain.Detail) meaning {
	return meaning{chain.Principal(d.Issuer), d.Audience, d.SignedText + d.SignedHex, d.NotBefore, d.Expires, d.Grants, d.Proofs}
}

// authenticBlocks returns every token of the corpus whose signature holds.
func authenticBlocks() (blocks []chain.Block) {
	seen := cid.NewSet()
	for _, c := range kit.Cases() {
		if !c.IsPlainlyValid() || strings.Contains(c.ID, "depth-64") || strings.Contains(c.ID, "ladder") {
			continue
		}
		tokens, _ := loadInput(kit.Must(os.ReadFile(c.File))).Holdings(chain.Options{At: c.At})
		for _, t := range tokens {
			if seen.Visit(t.CID) {
				blocks = append(blocks, chain.Block{CID: t.CID, Data: t.Data})
			}
		}
	}
	return blocks
}

type fataler interface{ Fatalf(string, ...any) }

// convertAll converts a token to every form that will hold it, and from each to every other.
func convertAll(t fataler, original *chain.Chain) (held []chain.Form) {
	want, key := meaningOf(original.Details()[0]), original.SignedKeys()[0]
	same := func(from *chain.Chain, form chain.Form) *chain.Chain {
		data, err := from.Convert(form)
		if err != nil {
			return nil
		}
		converted := loadInput(data)
		if got := converted.Details()[0]; got.Problem != nil || !reflect.DeepEqual(meaningOf(got), want) || converted.SignedKeys()[0] != key {
			t.Fatalf("as %s: %v\n got %+v\nwant %+v", form, got.Problem, meaningOf(got), want)
		}
		return converted
	}
	var converted []*chain.Chain
	for _, form := range forms {
		if c := same(original, form); c != nil {
			held, converted = append(held, form), append(converted, c)
		}
	}
	for i, from := range converted {
		for _, form := range held {
			if same(from, form) == nil {
				t.Fatalf("it converts to %s, but not by way of %s", form, held[i])
			}
		}
	}
	return held
}

func TestCorpusConverts(t *testing.T) {
	counts := map[chain.Form]int{}
	for _, block := range authenticBlocks() {
		for _, form := range convertAll(t, load(&kit.Token{Block: block})) {
			counts[form]++
		}
	}
	for _, form := range forms {
		if counts[form] < 5 {
			t.Errorf("only %d tokens convert to %s", counts[form], form)
		}
	}
	for _, wallet := range []string{"solana-basic", "tezos-basic", "stacks-basic"} {
		if held := convertAll(t, loadInput(kit.Read("corpus/peers/cacao74/"+wallet+".car"))); len(held) != 3 {
			t.Errorf("%s converts to %v", wallet, held)
		}
	}
}

func TestConversionsRoundTrip(t *testing.T) {
	line := rapid.StringOfN(rapid.RuneFrom([]rune("ab <>&\"'\\/é\u2028\uffee😀")), 1, 6, -1)
	caveat := rapid.Custom(func(t *rapid.T) json.RawMessage {
		number := rapid.SampledFrom([]json.RawMessage{[]byte("0"), []byte("-7"), []byte("1.5"), []byte("1e+21"), []byte("9007199254740993"), []byte(`[null,true,{"/":"x"}]`)})
		return kit.Must(json.Marshal(rapid.MapOfN(line, number, 0, 3).Draw(t, "fields")))
	})
	grant := rapid.Custom(func(t *rapid.T) chain.Grant {
		return chain.Grant{Resource: line.Draw(t, "resource"), Ability: "n/" + line.Draw(t, "name"), Caveats: rapid.SliceOfN(caveat, 0, 2).Draw(t, "caveats")}
	})
	moment := rapid.Ptr(rapid.Map(rapid.Int64Range(-1e9, 1e11), func(s int64) time.Time { return time.Unix(s, 0) }), true)
	zone := rapid.SampledFrom([]string{"00:00:00Z", "00:00:00.000z", "23:59:59.123456789-11:30", "05:45:00+05:45", "00:00:00-00:00"})
	parent := wallet.Give(app, "a/b x:")
	signers := []kit.Actor{wallet, app, {Key: wallet.Key, DID: wallet.Key.DID()}}
	audiences := []kit.Actor{job, wallet, {DID: strings.ToLower(wallet.DID)}, {DID: job.DID + "#key"}, {DID: "did:web:example.com/a?b"}}
	rapid.Check(t, func(t *rapid.T) {
		signer := rapid.SampledFrom(signers).Draw(t, "signer")
		draft := signer.Draft(rapid.SampledFrom(audiences).Draw(t, "audience"), "", rapid.SliceOfN(rapid.Just(parent), 0, 1).Draw(t, "parents")...)
		draft.Grants, draft.NotBefore, draft.Expires = rapid.SliceOfN(grant, 1, 3).Draw(t, "grants"), moment.Draw(t, "nbf"), moment.Draw(t, "exp")
		draft.Statement = rapid.OneOf(rapid.Just(""), line).Draw(t, "statement")
		message := strings.Replace(kit.Must(draft.Message(chain.Limits{})), "At: 2026-01-01T00:00:00Z", "At: 2026-01-01T"+zone.Draw(t, "zone"), 1)
		want := "[caip196 jwt]"
		if signer == wallet {
			want = "[caip74 caip196 siwx]"
		}
		if held := convertAll(t, load(signer.SignText(message))); fmt.Sprint(held) != want {
			t.Fatalf("it converts to %v, want %s", held, want)
		}
	})
}

func TestConvertSaysWhyNot(t *testing.T) {
	unsorted := signInText(recap.Preamble+" (1) 'a': 'b' for 'x:'.", "\nResources:"+recapOf(`{"prf":[],"att":{"x:":{"a/b":[{}]}}}`))
	for _, c := range []struct {
		input []byte
		form  chain.Form
		says  string
	}{
		{kit.Read("corpus/peers/walletconnect/basic.json"), chain.CAIP196, `needs a DID as "aud"`},
		{wallet.SignText(unsorted).Data, chain.CAIP196, "another spelling"},
		{ucan("0.8.1", app, job, `"att":{}`).Data, chain.CAIP196, "their order"},
		{kit.Read("corpus/peers/ucan08/depth-1.jwt"), chain.CAIP196, `a map as "att"`},
		{kit.Read("corpus/peers/cacao74/webauthn-basic.car"), chain.SIWX, "a passkey signs"},
		{app.Give(job, "a/b x:").Data, chain.CAIP74, "not a sign-in"},
		{wallet.Give(job, "a/b x:").Data, chain.JWT, "only a UCAN"},
		{wallet.Give(job, "a/b x:").Data, chain.ZCAP, "with a ReCap"},
		{wallet.Give(job, "a/b x:").Data, "pdf", "not a form"},
	} {
		if _, err := loadInput(c.input).Convert(c.form); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("to %s: got %v, want %q", c.form, err, c.says)
		}
	}
}
