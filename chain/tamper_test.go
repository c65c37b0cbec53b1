package chain_test

import (
	"bytes"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"
	"pgregory.net/rapid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/internal/value"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// checkTampering fails if changed bytes are authentic and mean something else. It reports whether they are authentic.
func checkTampering(t fataler, original chain.Block, want meaning, changed []byte) bool {
	block := chain.Block{CID: kit.Must(original.CID.Prefix().Sum(changed)), Data: changed}
	got := load(&kit.Token{Block: block}).Details()[0]
	if got.Problem == nil && !reflect.DeepEqual(meaningOf(got), want) {
		t.Fatalf("%s stays authentic as %x\n got %+v\nwant %+v", original.CID, changed, meaningOf(got), want)
	}
	return got.Problem == nil
}

func TestNoChangedByteAltersAnAuthenticToken(t *testing.T) {
	blocks := authenticBlocks()
	rapid.Check(t, func(t *rapid.T) {
		block := blocks[rapid.IntRange(0, len(blocks)-1).Draw(t, "block")]
		want := meaningOf(load(&kit.Token{Block: block}).Details()[0])
		for range 8 {
			changed := bytes.Clone(block.Data)
			at := int(rapid.Uint32().Draw(t, "at") * 2654435761 % uint32(len(changed))) // rapid favours small numbers
			switch b := rapid.Byte().Draw(t, "byte"); rapid.IntRange(0, 3).Draw(t, "how") {
			case 0, 1:
				changed[at] ^= 1 << (b % 8)
			case 2:
				changed = slices.Insert(changed, at, b)
			default:
				changed = slices.Delete(changed, at, at+1)
			}
			checkTampering(t, block, want, changed)
		}
	})
}

// variations yields every tree that differs from v by one well-formed change.
func variations(v value.Value, yield func(value.Value)) {
	with := func(items []value.Value) { yield(value.Value{Kind: v.Kind, Key: v.Key, Items: items}) }
	text := func(text string) { yield(value.Value{Kind: v.Kind, Key: v.Key, Text: text}) }
	yield(value.Value{Kind: value.Null, Key: v.Key})
	switch v.Kind {
	case value.String:
		for _, changed := range []string{"", strings.ToLower(v.Text), strings.ToUpper(v.Text), v.Text + "#x", v.Text + " ", "caip122", "eip1271"} {
			text(changed)
		}
	case value.Number:
		for _, changed := range []string{"0", v.Text + "0", v.Text + ".5", "-" + v.Text} {
			text(changed)
		}
	case value.List, value.Map:
		with(nil)
		for _, key := range []string{"exp", "nbf", "prf", "statement", "resources", "z-exp", "nnc"} {
			for _, added := range []value.Value{value.OfInt(0), value.OfString(""), value.OfString("2030-01-01T00:00:00Z"), {Kind: value.List}} {
				if v.Kind == value.Map && !v.Has(key) || v.Kind == value.List && key == "exp" {
					with(append(slices.Clone(v.Items), added.As(key)))
				}
			}
		}
		for i, item := range v.Items {
			rest := slices.Delete(slices.Clone(v.Items), i, i+1)
			with(rest)
			variations(item, func(changed value.Value) { with(slices.Insert(slices.Clone(rest), i, changed)) })
			for k := range rest {
				// One field is folded into another, behind the line that it would have had.
				for _, label := range []string{"\nExpiration Time: ", "\nNot Before: ", "\nRequest ID: ", "\n- "} {
					if item.Kind == value.String && rest[k].Kind == value.String && len(v.Items) < 8 || item.Key == "exp" {
						folded := slices.Clone(rest)
						if folded[k].Kind == value.String {
							folded[k].Text += label + item.Text
							with(folded)
						}
					}
				}
			}
		}
	}
}

func TestNoChangedFieldAltersAnAuthenticToken(t *testing.T) {
	tried, survived := 0, 0
	shapes := map[string]int{}
	for _, block := range authenticBlocks() {
		detail := load(&kit.Token{Block: block}).Details()[0]
		if shapes[detail.Format+detail.SignatureType]++; block.CID.Type() == cid.Raw || shapes[detail.Format+detail.SignatureType] > 12 {
			continue
		}
		variations(kit.Must(value.DecodeCBOR(block.Data, 64)), func(changed value.Value) {
			if tried++; checkTampering(t, block, meaningOf(detail), kit.Must(changed.CBOR())) {
				survived++
			}
		})
	}
	if survived == 0 || survived > tried/4 { // such as another header type, or an address in lower case
		t.Errorf("%d of %d variations are authentic", survived, tried)
	}
}

func TestTwinsShareOneSignedKey(t *testing.T) {
	original := wallet.Give(app, "a/b x:")
	signature, address := original.Signature, wallet.DID[len("did:pkh:eip155:1:"):]
	lowV := signature[:130] + map[string]string{"1b": "00", "1c": "01"}[signature[130:]]
	want := load(original).SignedKeys()[0]
	for name, twin := range map[string][]byte{
		"header type":   bytes.Replace(original.Data, []byte("eip4361"), []byte("caip122"), 1),
		"address case":  bytes.Replace(original.Data, []byte(address), []byte(strings.ToLower(address)), 1),
		"recovery byte": pair(original.Message, lowV),
		"container":     kit.Must(load(original).Convert(chain.CAIP196)),
	} {
		loaded := loadInput(twin)
		if loaded.Details()[0].CID == original.String() || !slices.Equal(loaded.SignedKeys(), []chain.SignedKey{want}) {
			t.Errorf("%s: not a twin: %+v", name, loaded.Details()[0].Problem)
		}
	}
}
