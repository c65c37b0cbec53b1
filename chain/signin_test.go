package chain_test

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
	"github.com/cacaonode/cacaonode/testdata/kit"
	"github.com/cacaonode/cacaonode/testdata/kit/cost"
)

var phantom = kit.SolanaWallet("phantom")

// CAIP-2 names a Solana chain by the start of this.
const genesisHash = "5eykt4UsFv8P8NJdTREpY1vzqKqZKvdpKuc147dw2N9d"

const allFields = "URI: https://example.com\nVersion: 1\nChain ID: mainnet\nNonce: testnonce\nIssued At: 2026-01-01T00:00:00Z"

func loadJSON(input []byte, options chain.Options) *chain.Chain {
	block, err := chain.ParseJSON(input, options)
	if err != nil {
		block = chain.Block{Problem: err.(*chain.Problem)} //nolint:errorlint // any other error should panic
	}
	return loadBlock(block, options)
}

func loadBlock(block chain.Block, options chain.Options) *chain.Chain {
	return kit.Must(chain.Load(context.Background(), kit.Source{block.CID: block}, block.CID, options))
}

func verifyJSON(input []byte, options chain.Options) *chain.Verdict {
	return kit.Must(loadJSON(input, options).Verify(context.Background(), atNow(options)))
}

func signedPair(text string) []byte {
	if strings.Contains(text, phantom.Address) {
		return pair(text, phantom.Sign(text))
	}
	return pair(text, kit.Must(wallet.Key.Sign(text)))
}

func TestSolanaGrammar(t *testing.T) {
	const grant = `{"att":{"x:":{"a/b":[{}]}}}`
	for rest, want := range map[string]string{
		"": "valid", "\n\nHello": "valid", "\n\nNonce: n": "valid", "\n\nHello\n\nResources:\n- x:": "valid",
		"\n\nExpiration Time: 2020-01-01T00:00:00Z":             "invalid expired",
		"\n\nNot Before: 2030-01-01T00:00:00Z":                  "invalid not_yet_valid",
		"\n\nExpiration Time:2020-01-01T00:00:00Z":              "invalid malformed",
		"\n\nExpiration Time: 2020-01-01T00:00:00Z\n\nNonce: n": "invalid malformed",
		"\n\nHello\nExpiration Time: 2020-01-01T00:00:00Z":      "invalid malformed",
		"\n\nNonce: a\nNonce: b":                                "invalid malformed",
		"\n\nResources:\n- x:\nNonce: b":                        "invalid malformed",
		"\n\nVersion: 2":                                        "invalid malformed",
		"\n\nURI: undefined":                                    "invalid malformed",
		"\n\nChain ID: a/b":                                     "invalid malformed",
		"\nNonce: n":                                            "invalid malformed",
		"\n\n":                                                  "invalid malformed",
		"\n\nResources:" + recapOf(grant):                       "invalid recap_mismatch",
		"\n\nHello\n\nResources:" + recapOf(grant):              "invalid recap_mismatch",
		"\n\n" + recap.Preamble + " (1) 'a': 'b' for 'x:'.\n\nResources:" + recapOf(grant): "valid",
	} {
		t.Run(rest, func(t *testing.T) {
			expect(t, verifyJSON(signedPair(phantom.Text(rest)), chain.Options{Lenient: true}), want)
		})
	}
	if got := verifyJSON(signedPair(phantom.Text("")), chain.Options{}); got.Format != "siwx" || got.Issuer != "did:pkh:solana:"+genesisHash[:32]+":"+phantom.Address {
		t.Errorf("got %s by %s", got.Format, got.Issuer)
	}
}

func TestASolanaSignatureThatReadsBothWays(t *testing.T) {
	text := phantom.Text("\n\nNonce: 224316")
	for _, encode := range []func([]byte) string{base64.RawURLEncoding.EncodeToString, hex.EncodeToString} {
		expect(t, verifyJSON(pair(text, encode(ed25519.Sign(phantom.Key, []byte(text)))), chain.Options{}), "valid")
	}
}

func TestSolanaEnvelopesLeaveTheKeyAsItIs(t *testing.T) {
	text, key := phantom.Text("\n\nHello"), string(phantom.Key[ed25519.SeedSize:])
	want, length := loadJSON(signedPair(text), chain.Options{}).SignedKeys(), string(binary.LittleEndian.AppendUint16(nil, uint16(len(text))))
	for envelope, holds := range map[string]bool{
		"\x01\x01" + key: true, "\x00example.com" + strings.Repeat("\x00", 22) + "\x01" + key + length: true,
		"\x02\x01" + key: false, "\x00example.org" + strings.Repeat("\x00", 22) + "\x01" + key + length: false,
	} {
		signature := base64.StdEncoding.EncodeToString(ed25519.Sign(phantom.Key, []byte("\xffsolana offchain"+envelope+text)))
		if got := loadJSON(pair(text, signature), chain.Options{}).SignedKeys(); reflect.DeepEqual(got, want) != holds {
			t.Errorf("%q: got the keys %x", envelope, got)
		}
	}
}

func TestASolanaChainWithItsNamespaceIsOnePrincipalUnderTheOldKey(t *testing.T) {
	text := phantom.Text("\n\n" + strings.Replace(allFields, "mainnet", "solana:mainnet", 1))
	plain, old := "did:pkh:solana:mainnet:"+phantom.Address, "did:pkh:solana:solana:mainnet:"+phantom.Address
	for _, root := range []string{plain, old} {
		verdict := verifyJSON(signedPair(text), chain.Options{Roots: []string{root}})
		if expect(t, verdict, "valid"); verdict.Issuer != plain || verdict.Principal != plain {
			t.Errorf("got %s and %s", verdict.Issuer, verdict.Principal)
		}
	}
	if loadJSON(signedPair(text), chain.Options{}).SignedKeys()[0] != sha256.Sum256([]byte(string(rune(len(old)))+old+text)) {
		t.Error("a revocation that the first release stored would miss it")
	}
}

func TestDeparturesHoldOnlyForALenientCaller(t *testing.T) {
	standard := signInText("Hi", "")
	for _, text := range []string{
		standard + "\n", strings.Replace(standard, "Ethereum", "OP Mainnet", 1), strings.Replace(standard, "ID: 1", "ID: eip155:1", 1),
		strings.Replace(standard, "Nonce: testnonce\n", "", 1), phantom.Text("\n\nVersion: 1\nURI: x:"), phantom.Text("\n\nResources\n- x:"),
		strings.Replace(phantom.Text("\n\nChain ID: solana:devnet"), "Solana", "Solana Devnet", 1),
	} {
		cache := chain.NewCache(8)
		block := kit.Must(chain.ParseJSON(signedPair(text), chain.Options{}))
		stored := &kit.Token{Block: chain.Block{CID: block.CID, Data: block.Data}}
		expect(t, verify(stored, chain.Options{Lenient: true, Cache: cache}), "valid")
		expect(t, verify(stored, chain.Options{Cache: cache}), "invalid malformed")
		loaded := loadBlock(block, chain.Options{Lenient: true})
		if expect(t, kit.Must(loaded.Verify(t.Context(), atNow(chain.Options{}))), "invalid malformed"); loaded.IsSettled() {
			t.Error("the chain may be kept for other callers")
		}
	}
	for text, want := range map[string]string{
		strings.Replace(standard, "Version: 1\n", "", 1):                                  "invalid malformed",
		strings.Replace(standard, "Chain ID: 1\n", "", 1):                                 "invalid malformed",
		strings.Replace(standard, "Version: 1\n", "", 1) + "\nVersion: 1":                 "invalid malformed",
		strings.NewReplacer("Ethereum", "Cosmos", "ID: 1", "ID: hub-4").Replace(standard): "invalid unsupported",
	} {
		expect(t, verifyJSON(pair(text, "0x00"), chain.Options{Lenient: true}), want)
	}
}

// oneMeaning puts a text that the Solana wallet has signed in each block that can hold it.
func oneMeaning(t *testing.T, text string) (blocks int) {
	lenient, signature := chain.Options{Lenient: true}, ed25519.Sign(phantom.Key, []byte(text))
	all := []*chain.Chain{
		loadJSON(pair(text, phantom.Sign(text)), lenient),
		loadBlock(chain.BareBlock(kit.Must(signin.EncodeText(text, "solana:ed25519", signature))), lenient),
	}
	for _, form := range []chain.Form{chain.CAIP74, chain.CAIP196} {
		if data, err := all[1].Convert(form); err == nil {
			all = append(all, loadBlock(chain.BareBlock(data), lenient))
		}
	}
	var first *chain.Chain
	for _, c := range all {
		if c.Details()[0].Problem != nil {
			continue
		}
		if blocks++; first == nil {
			first = c
		}
		if got, want := meaningOf(c.Details()[0]), meaningOf(first.Details()[0]); !reflect.DeepEqual(got, want) || c.SignedKeys()[0] != first.SignedKeys()[0] {
			t.Fatalf("%q means both\n%+v and\n%+v", text, got, want)
		}
	}
	return blocks
}

func TestATextHasOneMeaningInEveryBlock(t *testing.T) {
	random, counts := rand.New(rand.NewPCG(12, 0)), map[int]int{}
	lines := strings.Split("\nHello\n\n"+strings.Replace(allFields, "https://example.com", app.DID, 1)+
		"\nExpiration Time: 2027-01-01T00:00:00Z\nRequest ID: r\nResources:\n- ceramic://*", "\n")
	for range 2000 {
		var rest string
		for _, line := range lines {
			switch random.IntN(16) {
			case 0:
			case 1:
				rest += "\n" + lines[random.IntN(len(lines))]
			default:
				rest += "\n" + line
			}
		}
		counts[oneMeaning(t, phantom.Text(rest))]++
	}
	if counts[0] == 0 || counts[1] == 0 || counts[2] == 0 || counts[4] == 0 {
		t.Errorf("the texts, by how many blocks held each: %v", counts)
	}
}

func FuzzSignInText(f *testing.F) {
	f.Add("example.com", "Solana", "\n\nHi\n\n"+allFields+"\nResources:\n- ceramic://*")
	f.Add("https://a", "Solana Devnet", "\n\nChain ID: solana:x\nVersion: 1\nResources\n- x:\n")
	f.Fuzz(func(t *testing.T, domain, network, rest string) {
		cost.Watch(t, len(domain)+len(network)+len(rest))
		text := domain + " wants you to sign in with your " + network + " account:\n" + phantom.Address + rest
		if text == strings.ToValidUTF8(text, "") {
			oneMeaning(t, text)
		}
	})
}
