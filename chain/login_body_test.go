package chain_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

const malformedBody = "invalid malformed"

func addressIn(actor kit.Actor) string { return actor.DID[strings.LastIndexByte(actor.DID, ':')+1:] }

func jsonOf(body object) string { return string(kit.Must(json.Marshal(body))) }

func solanaKey(s kit.Solana) []byte { return s.Key[ed25519.SeedSize:] }

func secp256k1Key(name string) []byte {
	return crypto.FromECDSAPub(&kit.Must(crypto.ToECDSA(kit.Secret(name))).PublicKey)
}

// expectBody also wants a refusal to name a key.
func expectBody(t *testing.T, body object, want, key string) {
	t.Helper()
	verdict := verifyJSON([]byte(jsonOf(body)), chain.Options{})
	if got := kit.Summary(verdict); !strings.HasPrefix(got, want) {
		t.Errorf("got %s %v, want %s, for %.900s", got, verdict.Problems, want, jsonOf(body))
	} else if want != "valid" && !strings.Contains(verdict.Problems[0].Message, key) {
		t.Errorf("%q does not name %s", verdict.Problems[0].Message, key)
	}
}

// placesOf returns a field at the top of a body, and in each kind of container.
func placesOf(field object) []object {
	return []object{
		field, {"session": field}, {"output": []object{{}, field}}, {"user": jsonOf(field)},
		{"a": object{"b": object{"c": object{"d": object{"e": object{"f": object{"g": field}}}}}}},
		{"blob": with(field, object{"type": "Buffer", "data": []int{1}})},
	}
}

func cacaoOf(text string) object {
	return object{
		"h": object{"t": "eip4361"}, "s": object{"t": "eip191", "s": kit.Must(wallet.Key.Sign(text))},
		"p": object{
			"domain": "example.com", "iss": wallet.DID, "aud": app.DID, "version": "1", "nonce": "testnonce",
			"iat": "2026-01-01T00:00:00Z", "statement": "Hi",
		},
	}
}

func ethereumBodies() []object {
	text := signInText("Hi", "")
	return []object{{"message": text, "signature": kit.Must(wallet.Key.Sign(text))}, {"cacao": cacaoOf(text)}}
}

func solanaBody() object {
	text := phantom.Text("\n\nNonce: testnonce")
	return object{"message": text, "signature": phantom.Sign(text)}
}

func TestABodyMayNameOnlyTheSignerAtAnyDepth(t *testing.T) {
	alice, solanaAlice, own := kit.Wallet("alice"), kit.SolanaWallet("alice"), addressIn(wallet)
	foreign := []any{
		addressIn(alice), alice.DID, alice.DID + "#key", "eip155:1:" + addressIn(alice), addressIn(alice)[2:],
		" " + addressIn(alice) + "\n", []string{addressIn(alice)}, object{"id": addressIn(alice)}, "eip155:10:" + own,
		"0x" + hex.EncodeToString(secp256k1Key("alice")), indexed(secp256k1Key("alice")),
		solanaAlice.Address, "alice.eth",
		"tz1VSUr8wwNhLAzempoch5d6hLRiTh8Cjcjb", "SP2J6ZY48GV1EZ5V2V5RB9MP66SW86PYKKNRV9EJ7",
		"bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4",
	}
	harmless := []any{nil, "1 High St, Oxford", object{}, object{"city": "Oxford", "zip": 12345}}
	type signer struct {
		body        object
		own, others []any
	}
	signers := []signer{{
		solanaBody(),
		[]any{phantom.Address, indexed(solanaKey(phantom)), solanaKey(phantom)}, // JSON has the last in base64
		[]any{indexed(solanaKey(solanaAlice)), solanaKey(solanaAlice), hex.EncodeToString(solanaKey(solanaAlice))},
	}}
	for _, body := range ethereumBodies() {
		signers = append(signers, signer{
			body,
			[]any{own, strings.ToLower(own), wallet.DID, "eip155:01:" + own, secp256k1Key("wallet")},
			[]any{own + "," + addressIn(alice)},
		})
	}
	for _, s := range signers {
		for _, key := range []string{"account", "Public_Key", "address", "publicWalletAddress", "user[addreſs][]"} {
			for want, values := range map[string][]any{
				"valid": append(s.own, harmless...), malformedBody: append(s.others, foreign...),
			} {
				for _, v := range values {
					for _, place := range placesOf(object{key: v}) {
						expectBody(t, with(s.body, place), want, key)
					}
				}
			}
		}
	}
}

func TestAnAddressOfAnotherNetworkCountsInAnyEncoding(t *testing.T) {
	key := solanaKey(kit.SolanaWallet("alice"))
	for _, address := range []any{key, indexed(key), hex.EncodeToString(key)} {
		expectBody(t, with(ethereumBodies()[0], object{"userAddress": address}), malformedBody, "userAddress")
	}
}

func TestWhatIsNoClaimDoesNoHarm(t *testing.T) {
	for _, body := range ethereumBodies() {
		for _, field := range []object{
			{"emailAddress": "alice@example.eth"}, {"ipAddress": "2001:db8::1"}, {"account": "personal"},
			{"account": object{"ensName": "me.eth", "icon": "https://x/" + addressIn(kit.Wallet("art"))}},
			{"referrer": addressIn(kit.Wallet("alice"))}, {"peer": object{"publicKey": strings.Repeat("0a", 32)}},
			{"title": "example.com wants you to sign in with your Ethereum account"}, {"avatar": make([]byte, 1<<16)},
			{"state": []byte(`{"nonce":"of the site's own making"}`)},
			{"callbackUrl": "https%3A%2F%2Fexample.com%2Fa%2Fb"},
		} {
			expectBody(t, with(body, field), "valid", "")
		}
	}
}

func TestANonceDomainOrChainMustBeTheSignedOneAtAnyDepth(t *testing.T) {
	for _, body := range ethereumBodies() {
		for key, values := range map[string][2]any{
			"nonce": {"testnonce", "other"}, "Domain": {"example.com", "example.org"}, "chain_id": {"01", 10},
		} {
			for _, place := range placesOf(object{key: values[0]}) {
				expectBody(t, with(body, place), "valid", "")
			}
			for _, place := range placesOf(object{key: values[1]}) {
				expectBody(t, with(body, place), malformedBody, key)
			}
		}
	}
}

func TestASecondSignInIsFoundHoweverItIsEncoded(t *testing.T) {
	encodings := func(text string) []any {
		data := []byte(text)
		inBase64 := base64.RawURLEncoding.EncodeToString(data)
		return []any{
			text, data, inBase64, "!" + inBase64[:9] + "\n" + inBase64[9:], "u" + inBase64, base58.Encode(data),
			"0x" + hex.EncodeToString(data), hex.EncodeToString(data) + "z", indexed(data), url.QueryEscape(text),
			[]byte(inBase64), []byte(jsonOf(object{"second": text})), []string{text},
		}
	}
	cacao := cacaoOf(signInText("Hi", ""))
	payload := cacao["p"].(object)
	fields := object{"domain": "example.com", "address": addressIn(wallet), "statement": "Hi"}
	same := append(encodings(signInText("Hi", "")), cacao, fields)
	others := append(encodings(signInText("Other", "")),
		with(fields, object{"statement": "Other"}), with(fields, object{"resources": []string{"x:"}}),
		[]byte(jsonOf(with(fields, object{"address": addressIn(kit.Wallet("alice"))}))),
		with(payload, object{"iss": kit.Wallet("alice").DID}), with(payload, object{"exp": "2030-01-01T00:00:00Z"}),
		kit.CAR(kit.Wallet("alice").Give(app, "")), `{"a":1,"a":2}`,
	)
	for _, body := range ethereumBodies() {
		for want, values := range map[string][]any{"valid": same, malformedBody: others} {
			for _, v := range values {
				for _, place := range placesOf(object{"second": v}) {
					expectBody(t, with(body, place), want, "second")
				}
			}
		}
	}
}

func TestWhatIsDroppedFromACACAOIsChecked(t *testing.T) {
	cacao := cacaoOf(signInText("Hi", ""))
	for text, want := range map[string]string{signInText("Hi", ""): "valid", signInText("Other", ""): malformedBody} {
		for part, key := range map[string]string{"s": "m", "p": "type"} {
			body := with(cacao, object{part: with(cacao[part].(object), object{key: text})})
			expectBody(t, body, want, key)
			expectBody(t, object{"cacao": body}, want, key)
		}
	}
}

func TestAFieldThatWouldTakeTooLongToCheckIsRefused(t *testing.T) {
	for _, text := range []string{strings.Repeat("z", 1<<20), "%" + strings.Repeat("25", 1<<16)} {
		expectBody(t, with(solanaBody(), object{"padding": text}), "invalid too_large", "padding")
	}
}

func TestASolanaEnvelopeMustBeTheBytesThatWereSigned(t *testing.T) {
	const opening = "\xffsolana offchain"
	text := phantom.Text("\n\nNonce: testnonce")
	own, alices := string(solanaKey(phantom)), string(solanaKey(kit.SolanaWallet("alice")))
	versionZero := func(key string) string {
		length := binary.LittleEndian.AppendUint16(nil, uint16(len(text)))
		return opening + "\x00example.com" + strings.Repeat("\x00", 22) + "\x01" + key + string(length) + text
	}
	signable := []string{text, opening + "\x01\x01" + own + text, versionZero(own)}
	envelopes := []string{signable[1], signable[2], opening + "\x01\x01" + alices + text, versionZero(alices)}
	for _, signed := range signable {
		signature := base58.Encode(ed25519.Sign(phantom.Key, []byte(signed)))
		for _, envelope := range envelopes {
			want := malformedBody
			if envelope == signed {
				want = "valid"
			}
			asMessage := object{"signedMessage": indexed([]byte(envelope)), "signature": signature}
			expectBody(t, asMessage, want, "signedMessage")
			expectBody(t, object{"message": text, "signature": signature, "raw": []byte(envelope)}, want, "raw")
		}
	}
	forged := object{"signedMessage": indexed([]byte(signable[1])), "signature": phantom.Sign("other")}
	expectBody(t, forged, "invalid bad_signature", "")
	around := indexed([]byte(opening + "\x01\x01" + alices + signInText("Hi", "")))
	expectBody(t, with(ethereumBodies()[0], object{"message": around}), malformedBody, "envelope")
}

func TestAHashOrAnIDIsNoAccount(t *testing.T) {
	hash := kit.Secret("a hash")
	bare := addressIn(kit.Wallet("alice"))[2:]
	for _, body := range append(ethereumBodies(), solanaBody()) {
		for _, field := range []object{
			{"ipAddress": hex.EncodeToString(hash)}, {"client_ip_address": hash}, {"emailAddress": bare},
			{"account": object{"id": bare}}, {"account[id]": hex.EncodeToString(hash)},
		} {
			expectBody(t, with(body, field), "valid", "")
		}
		for key, v := range map[string]any{
			"ipAddress": "0x" + bare, "membershipAddress": bare, "account": object{"address": bare},
			"referrerAddress": "0x" + bare, "contractAddress": "0x" + bare,
		} {
			expectBody(t, with(body, object{key: v}), malformedBody, "ddress")
		}
	}
}

func TestJSONWithACutEmojiIsStillChecked(t *testing.T) {
	for rest, want := range map[string]string{
		`"nonce":"testnonce"`: "valid", `"nonce":"other"`: malformedBody,
		`"nonce":"other","nonce":"testnonce"`: malformedBody,
	} {
		expectBody(t, with(solanaBody(), object{"user": `{"bio":"hi \ud83d","\udc00":1,` + rest + "}"}), want, "nonce")
	}
}

func TestAListOfAccountsMustBeginWithTheSigner(t *testing.T) {
	own, other := addressIn(wallet), addressIn(kit.Wallet("alice"))
	body := ethereumBodies()[0]
	for _, key := range []string{"accounts", "addresses", "walletAddresses", "signer"} {
		for want, values := range map[string][]any{
			"valid": {own, []string{}, []string{own, other}, []object{{"address": own}, {"address": other}}},
			malformedBody: {
				other, []string{other}, []string{other, own}, []any{nil, other}, []object{{"id": other}, {"id": own}},
				object{"a": own, "b": other}, []string{own, signInText("Other", "")},
			},
		} {
			for _, v := range values {
				for _, place := range placesOf(object{key: v}) {
					expectBody(t, with(body, place), want, key)
				}
			}
		}
	}
	expectBody(t, with(body, object{"address": []string{own, other}}), malformedBody, "address")
	expectBody(t, with(body, object{"accounts": []string{own}, "signer": []string{other}}), malformedBody, "signer")
}

func TestASecondSignInIsFoundInAJWT(t *testing.T) {
	encode := base64.RawURLEncoding.EncodeToString
	for text, want := range map[string]string{
		"no sign-in": "valid", signInText("Hi", ""): "valid", signInText("Other", ""): malformedBody,
	} {
		for _, header := range []string{`{"alg":"ES256"}`, `{"alg":"ES256K"}`, `{"alg":"none"}`} {
			payload := jsonOf(object{"iss": "https://auth.example.com", "nonce": "its own", "message": text})
			jwt := encode([]byte(header)) + "." + encode([]byte(payload)) + "." + encode(kit.Secret("signature"))
			for _, token := range []string{jwt, "Bearer " + jwt} {
				expectBody(t, with(ethereumBodies()[0], object{"token": token}), want, "message")
			}
		}
	}
}

func TestAPercentEncodedAccountCounts(t *testing.T) {
	alice := kit.Wallet("alice")
	rest := addressIn(alice)[1:]
	for want, values := range map[string][]string{
		"valid": {url.QueryEscape(wallet.DID), "%30" + addressIn(wallet)[1:], "1%20High%20St", "100%"},
		malformedBody: {
			"%30" + rest, "%2530" + rest, "%30" + rest + "%20%", url.QueryEscape(alice.DID), "alice%2Eeth",
			url.QueryEscape(jsonOf(object{"id": addressIn(alice)})),
		},
		"invalid too_large": {"%2525252530" + rest},
	} {
		for _, v := range values {
			expectBody(t, with(ethereumBodies()[0], object{"userAddress": v}), want, "userAddress")
		}
	}
}

func TestALinkInsideLinksDoesNoHarm(t *testing.T) {
	link := "https://app.example.com/" + strings.Repeat("a-long-path/", 20)
	for range 3 {
		link = "https://auth.example.com/continue?next=" + url.QueryEscape(link)
	}
	expectBody(t, with(solanaBody(), object{"callbackUrl": link}), "valid", "")
}
