package chain_test

import (
	"crypto/ed25519"
	"encoding/json"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
	"github.com/cacaonode/cacaonode/testdata/kit/cost"
)

type object = map[string]any

func with(base object, more object) object {
	joined := maps.Clone(base)
	maps.Copy(joined, more)
	return joined
}

func withoutKeys(base object, keys ...string) object {
	rest := maps.Clone(base)
	maps.DeleteFunc(rest, func(key string, _ any) bool { return slices.Contains(keys, key) })
	return rest
}

func indexed(data []byte) object {
	array := object{}
	for i, b := range data {
		array[strconv.Itoa(i)] = b
	}
	return array
}

// wrappings returns, for each of some sign-ins, every wrapper of it. The first is the plain pair.
func wrappings() (all [][]object) {
	address := wallet.DID[len("did:pkh:eip155:1:"):]
	common := object{"domain": "example.com", "uri": app.DID, "version": "1", "nonce": "testnonce", "issuedAt": "2026-01-01T00:00:00Z"}
	ethereum := with(common, object{"address": address, "chainId": 1})
	for text, fields := range map[string]object{
		signInText("", ""):   with(ethereum, object{"statement": "", "address": strings.ToLower(address)}),
		signInText("Hi", ""): with(ethereum, object{"statement": "Hi", "resources": []string{}}),
		"https://" + strings.Replace(signInText("", "\nResources:\n- ceramic://*"), "\n\n\n\n", "\n\n", 1): with(ethereum, object{"scheme": "https", "resources": []string{"ceramic://*"}}),
		phantom.Text("\n\nNonce: testnonce"): {"domain": "example.com", "address": phantom.Address, "nonce": "testnonce"},
	} {
		var plain object
		kit.Must(0, json.Unmarshal(signedPair(text), &plain))
		signature := plain["signature"]
		bodies := []object{
			plain, with(plain, object{"address": fields["address"], "nonce": "testnonce", "domain": "EXAMPLE.com", "fid": 7}),
			{"message": fields, "signature": signature}, {"signedMessage": text, "sig": signature, "derivedVia": "x"},
			{"message": string(kit.Must(json.Marshal(fields))), "signature": signature, "cacao": nil},
			{"payload": with(object{"issued_at": fields["issuedAt"], "chain_id": fields["chainId"]}, withoutKeys(fields, "issuedAt", "chainId")), "signature": signature},
			with(fields, object{"signature": signature, "type": "x"}), {"header": object{}, "payload": fields, "signature": object{"s": signature, "t": "x"}},
		}
		if fields["address"] == phantom.Address {
			bodies = append(bodies, object{"input": object{"nonce": "testnonce", "chainId": "solana:mainnet"}, "output": object{
				"account":       object{"address": phantom.Address, "publicKey": indexed(phantom.Key[ed25519.SeedSize:])},
				"signedMessage": indexed([]byte(text)), "signature": indexed(ed25519.Sign(phantom.Key, []byte(text))),
			}})
		}
		all = append(all, bodies)
	}
	slices.SortFunc(all, func(a, b []object) int { return strings.Compare(a[0]["message"].(string), b[0]["message"].(string)) })
	return all
}

func TestEveryWrapperGivesTheSameToken(t *testing.T) {
	for _, bodies := range wrappings() {
		want := loadJSON(kit.Must(json.Marshal(bodies[0])), chain.Options{})
		for _, body := range bodies {
			got := loadJSON(kit.Must(json.Marshal(body)), chain.Options{})
			if d := got.Details()[0]; d.Problem != nil || !reflect.DeepEqual(meaningOf(d), meaningOf(want.Details()[0])) || got.SignedKeys()[0] != want.SignedKeys()[0] {
				t.Errorf("%v gives %+v, %v", body, d, d.Problem)
			}
		}
	}
}

func TestAWrapperThatContradictsItsSignInIsMalformed(t *testing.T) {
	text, other := signInText("Hi", ""), kit.Wallet("other").DID[len("did:pkh:eip155:1:"):]
	plain := object{"message": text, "signature": kit.Must(wallet.Key.Sign(text))}
	var cacao object
	kit.Must(0, json.Unmarshal([]byte(`{"h":{"t":"eip4361"},"p":{"domain":"example.com","iss":"`+wallet.DID+`","aud":"`+app.DID+
		`","version":"1","nonce":"testnonce","iat":"2026-01-01T00:00:00Z","statement":"Hi"},"s":{"t":"eip191","s":"`+plain["signature"].(string)+`"}}`), &cacao))
	fake, repeated := signInText("Other", ""), object{}
	for i := range 100 {
		repeated["nonce"+strings.Repeat("_", i)] = "testnonce"
	}
	for want, additions := range map[string][]object{
		"valid": {
			{"chainId": "eip155:1"}, {"chainId": "0x1"}, {"address": strings.ToLower(wallet.DID)}, {"nonce": nil}, {"domain": "https://example.com"}, {"user": object{"address": "1 High St"}},
			plain, {"cacao": cacao}, {"signedMessage": text}, {"payload": "anything"},
		},
		"invalid malformed": {
			{"address": other}, {"Address": other}, {"wallet_address": other}, {"address": []string{other}}, {"address": ""}, {"account": object{"address": other}},
			{"chainId": 10}, {"chainId": "solana:1"}, {"chainId": object{}}, {"domain": "example.org"}, {"domain": "http://example.com"}, {"nonce": ""}, {"NONCE": "other"},
			{"input": object{"nonce": "other"}}, {"Input": object{"nonce": "other"}}, {"payload": object{"address": other}}, repeated,
			{"signedMessage": fake}, {"SignedMessage": fake, "sig": "0x"}, {"MESSAGE": fake}, {"output": object{"signedMessage": indexed([]byte(fake))}},
			{"payload": `{"domain":"example.com","address":"` + wallet.DID[len("did:pkh:eip155:1:"):] + `"}`},
		},
	} {
		for _, addition := range additions {
			expect(t, verifyJSON(kit.Must(json.Marshal(with(plain, addition))), chain.Options{}), want)
			expect(t, verifyJSON(kit.Must(json.Marshal(with(object{"cacao": cacao}, addition))), chain.Options{}), want)
		}
	}
	for _, addition := range []object{{"Message": "other"}, {"message": fake, "signedMessage": text, "sig": plain["signature"]}, {"message": fake, "cacao": cacao}} {
		expect(t, verifyJSON(kit.Must(json.Marshal(with(plain, addition))), chain.Options{}), "invalid malformed")
	}
	odd := strings.Replace(text, "example.com", "evil.example/?x=://example.com", 1)
	expect(t, verifyJSON(kit.Must(json.Marshal(object{"message": odd, "signature": kit.Must(wallet.Key.Sign(odd)), "domain": "example.com"})), chain.Options{}), "invalid malformed")
	hidden := phantom.Text("\n\nHi\n\nNonce: n")
	smuggled := object{"domain": "example.com", "address": phantom.Address, "statement": "Hi\n\nNonce: n", "signature": phantom.Sign(hidden)}
	expect(t, verifyJSON(kit.Must(json.Marshal(smuggled)), chain.Options{}), "invalid malformed")
}

// refusedOrKnown fails if a body is accepted as anything but one of the sign-ins that were signed.
func refusedOrKnown(t *testing.T, body []byte, known map[chain.SignedKey]any) (isAccepted bool) {
	block, err := chain.ParseJSON(body, chain.Options{})
	if err != nil {
		return false
	}
	c := loadBlock(block, chain.Options{Lenient: true})
	if d := c.Details()[0]; d.Problem == nil && !reflect.DeepEqual(meaningOf(d), known[c.SignedKeys()[0]]) {
		t.Fatalf("%s is accepted as %+v", body, d)
	}
	return c.Details()[0].Problem == nil
}

func knownMeanings() map[chain.SignedKey]any {
	known := map[chain.SignedKey]any{}
	for _, bodies := range wrappings() {
		c := loadJSON(kit.Must(json.Marshal(bodies[0])), chain.Options{})
		known[c.SignedKeys()[0]] = meaningOf(c.Details()[0])
	}
	return known
}

func TestNoChangeToAWrapperAltersAVerdictExceptToRefuse(t *testing.T) {
	random, known, bodies, accepted := rand.New(rand.NewPCG(12, 1)), knownMeanings(), slices.Concat(wrappings()...), map[bool]int{}
	keys := strings.Fields("message signature sig signedMessage payload output address chainId domain scheme nonce statement expirationTime notBefore resources requestId uri type x")
	values := []any{nil, "", "other", 10, "2020-01-01T00:00:00Z", []string{}, []string{"ceramic://x"}, object{}, phantom.Address, "a\nb"}
	var change func(body object) object
	change = func(body object) object {
		key := keys[random.IntN(len(keys))]
		if inner, isObject := body[key].(object); isObject {
			return with(body, object{key: change(inner)})
		}
		if random.IntN(3) == 0 {
			return with(body, object{key: bodies[random.IntN(len(bodies))][key]})
		}
		return with(body, object{key: values[random.IntN(len(values))]})
	}
	for range 3000 {
		accepted[refusedOrKnown(t, kit.Must(json.Marshal(change(bodies[random.IntN(len(bodies))]))), known)]++
	}
	if accepted[true] == 0 || accepted[false] == 0 {
		t.Errorf("accepted: %v", accepted)
	}
}

func FuzzWrapper(f *testing.F) {
	for _, body := range slices.Concat(wrappings()...) {
		f.Add(kit.Must(json.Marshal(body)))
	}
	known := knownMeanings()
	f.Fuzz(func(t *testing.T, body []byte) {
		cost.Watch(t, len(body))
		refusedOrKnown(t, body, known)
	})
}
