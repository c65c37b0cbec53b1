package chain_test

import (
	"testing"

	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

const web = "did:web:example.com"

func jwtBy(signer kit.Actor, issuer, rest string) *kit.Token {
	return signer.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"0.9.1"}`, `{"iss":"`+issuer+`","aud":"`+job.DID+`",`+rest+`}`)
}

func TestASignatureCountsOnlyWhileItsKeyIsPinned(t *testing.T) {
	tip, cache := jwtBy(app, web, `"exp":null,"att":[{"with":"x:","can":"a/b"}]`), chain.NewCache(8)
	for _, c := range []struct {
		keys chain.Keys
		want string
	}{
		{chain.Keys{web: {stranger.DID, wallet.Key.DID(), "junk", app.DID}}, "valid"},
		{nil, "invalid unsupported"},
		{chain.Keys{web + ":other": {app.DID}}, "invalid unsupported"},
		{chain.Keys{web: {stranger.DID}}, "invalid bad_signature"},
	} {
		options := chain.Options{Keys: c.keys, Cache: cache}
		if expect(t, verify(tip, options), c.want); loadBlock(tip.Block, options).IsSettled() {
			t.Error("the chain may be kept for other callers")
		}
	}
	loaded := loadBlock(tip.Block, chain.Options{Keys: chain.Keys{web: {app.DID}}})
	expect(t, kit.Must(loaded.Verify(t.Context(), atNow(chain.Options{}))), "invalid unsupported")
	literal := chain.Options{Keys: chain.Keys{stranger.DID: {app.DID}, wallet.DID: {app.DID}}}
	expect(t, verify(jwtBy(app, stranger.DID, `"exp":null,"att":[]`), literal), "invalid bad_signature")
	expect(t, verify(jwtBy(app, wallet.DID, `"exp":null,"att":[]`), literal), "invalid unsupported")
}

func TestPinRefusesWhatCouldNotSign(t *testing.T) {
	smallOrder := "did:key:z" + base58.Encode(append([]byte{0xed, 1}, make([]byte, 32)...))
	for _, pin := range [][2]string{{"example.com", app.DID}, {web + "#key", app.DID}, {job.DID, app.DID}, {wallet.DID, app.DID}, {web, web}, {web, smallOrder}} {
		if keys := (chain.Keys{}); keys.Pin(pin[0], pin[1]) == nil || len(keys) > 0 {
			t.Errorf("%v was pinned", pin)
		}
	}
}

func TestAFractionOfASecondNarrowsTheWindow(t *testing.T) {
	for times, want := range map[string]string{ // kit.Now is 1767225600
		`"exp":1767225601.0`: "valid", `"exp":1.767225601E9`: "valid", `"exp":17672256010e-1`: "valid", `"exp":null,"nbf":1767225599.5`: "valid",
		`"exp":1767225600.99999999999999999999`: "invalid expired", `"exp":-0.5`: "invalid expired", `"exp":1e-400`: "invalid expired",
		`"exp":null,"nbf":1767225600.00000000000000000001`: "invalid not_yet_valid",
		`"exp":1e19`: "invalid malformed", `"exp":1e999999`: "invalid malformed", `"exp":"1767225601"`: "invalid malformed",
	} {
		t.Run(times, func(t *testing.T) { expect(t, verify(jwtBy(app, app.DID, times+`,"att":[]`), chain.Options{}), want) })
	}
}

func TestStorachasOwnMessagesAreUnsupported(t *testing.T) {
	for grant, want := range map[string]string{
		`"can":"ucan/revoke","nb":{"ucan":{"/":"x"}}`: "invalid unsupported", `"can":"ucan/attest","nb":{"proof":{"/":"x"}}`: "invalid unsupported",
		`"can":"ucan/revoke"`: "valid",
	} {
		expect(t, verify(jwtBy(app, app.DID, `"exp":null,"att":[{"with":"`+app.DID+`",`+grant+`}]`), chain.Options{}), want)
	}
}
