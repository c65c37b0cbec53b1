package chain_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"testing"

	"github.com/ipfs/go-cid"
	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/suite/eddsa"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestNoTokenHoldsFromOrToAKeyOfSmallOrder(t *testing.T) {
	signature := slices.Concat([]byte{1}, make([]byte, 63)) // it fits at least one text in eight
	for _, key := range eddsa.SmallOrderKeys() {
		asKey, asAccount := kit.Actor{DID: did.Key{Type: did.Ed25519, Bytes: key}.String()}, kit.Actor{DID: "did:pkh:solana:mainnet:" + base58.Encode(key)}
		for actor, text := range map[kit.Actor]string{asKey: base64.RawURLEncoding.EncodeToString(signature), asAccount: base58.Encode(signature)} {
			expect(t, verify(app.Give(actor, "a/b x:"), chain.Options{}), "invalid malformed")
			for nonce := range 16 {
				message := kit.Must(actor.Draft(app, fmt.Sprint("nonce=12345678", nonce)).Message(chain.Limits{}))
				expect(t, verify(&kit.Token{Block: kit.Must(chain.Assemble(message, text, chain.Options{}))}, chain.Options{}), "invalid malformed")
			}
		}
	}
}

// passkey signs in to shop.example.com, with an assertion that was made as the arguments say.
func passkey(origin, party string, flags byte, more string) *kit.Token {
	key := kit.Must(ecdsa.ParseRawPrivateKey(elliptic.P256(), kit.Secret("passkey")))
	point := kit.Must(key.PublicKey.Bytes())
	issuer := did.Key{Type: did.P256, Bytes: append([]byte{2 + point[64]&1}, point[1:33]...)}.String()
	text := func(key, text string) value.Value { return value.OfString(text).As(key) }
	header := value.OfMap(text("t", "caip122")).As("h")
	fields := []value.Value{text("domain", "shop.example.com"), text("aud", app.DID), text("version", "1"), text("nonce", "12345678"), text("iat", "2026-01-01T00:00:00Z")}
	challenge := token.NewBlock(cid.DagCBOR, kit.Must(value.OfMap(header, value.OfMap(fields...).As("p")).CBOR())).CID
	client := fmt.Appendf(nil, `{"type":"webauthn.get","challenge":%q,"origin":%q%s}`, base64.RawURLEncoding.EncodeToString(challenge.Bytes()), origin, more)
	partyHash, clientHash := sha256.Sum256([]byte(party)), sha256.Sum256(client)
	authData := append(partyHash[:], flags, 0, 0, 0, 1)
	digest := sha256.Sum256(slices.Concat(authData, clientHash[:]))
	aad := kit.Must(value.OfMap(value.OfBytes(authData).As("authData"), value.OfBytes(client).As("clientDataJSON")).CBOR())
	signature := value.OfMap(text("t", "webauthn:p256"), value.OfBytes(kit.Must(ecdsa.SignASN1(rand.Reader, key, digest[:]))).As("s"), value.OfMap(value.OfBytes(aad).As("aad")).As("m"))
	return &kit.Token{Block: chain.BareBlock(kit.Must(value.OfMap(header, value.OfMap(append(fields, text("iss", issuer))...).As("p"), signature.As("s")).CBOR()))}
}

func TestAPasskeyIsHeldToItsUserOriginAndRelyingParty(t *testing.T) {
	const host, origin, elsewhere = "shop.example.com", "https://shop.example.com", "invalid unexpected_value"
	for tip, want := range map[*kit.Token]string{
		passkey(origin, host, 1, ""):                              "valid",
		passkey(origin, "example.com", 5, `,"crossOrigin":false`): "valid",
		passkey(origin, host, 4, ""):                              "invalid bad_signature",
		passkey(origin, "com", 1, ""):                             elsewhere,
		passkey(origin, "evil.example.com", 1, ""):                elsewhere,
		passkey(origin, host, 1, `,"crossOrigin":true`):           elsewhere,
		passkey("https://evil.example.com", "example.com", 1, ""): elsewhere,
		passkey("http://shop.example.com", host, 1, ""):           elsewhere,
		passkey(origin+":8443", host, 1, ""):                      elsewhere,
		passkey(origin+".evil.example", host, 1, ""):              elsewhere,
	} {
		expect(t, verify(tip, chain.Options{Domain: host}), want)
	}
}

func ofVersion(version string, from kit.Actor, att string, links ...*kit.Token) *kit.Token {
	return from.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"`+version+`"}`, fmt.Sprintf(`{"iss":%q,"aud":%q,"att":{%s}}`, from.DID, job.DID, att), links...)
}

func TestWhatOnlyALaterRuleRefusesKeepsItsEffectWhereItWasAccepted(t *testing.T) {
	target, nowRefused := app.Give(job, "a/b x:"), ofVersion("2.0.0", app, "")
	revoking := `"ucan:` + target.String() + `":{"ucan/revoke":[{}]}`
	earlier := chain.Options{At: kit.Now, AcceptedEarlier: true}
	expect(t, verify(ofVersion("0.10.7", app, ""), chain.Options{}), "valid")
	expect(t, verify(nowRefused, earlier), "invalid unsupported")
	for revocation, want := range map[*kit.Token]int{
		ofVersion("2.0.0", app, revoking, target):          1,
		app.Revoke(nowRefused):                             1,
		app.Revoke(target, "nbf=9"):                        1,
		ofVersion("2.0.0", app.Forger(), revoking, target): 0,
		ofVersion("2.0.0", job, revoking, target):          0,
	} {
		_, now := load(revocation).Holdings(atNow(chain.Options{}))
		if _, then := load(revocation).Holdings(earlier); len(now) != 0 || len(then) != want {
			t.Errorf("it has %d effects now and %d as accepted earlier; want %d", len(now), len(then), want)
		}
	}
}

func TestWithOwnersGivenARevocationIsValidOnlyIfOneIssuedItAndCarriesNoTip(t *testing.T) {
	revocation := app.Revoke(app.Give(job, ""))
	standing := app.Give(job, "", revocation)
	for owner, want := range map[string]string{app.DID: "valid", job.DID: "invalid untrusted_root"} {
		options := chain.Options{Roots: []string{owner}}
		expect(t, verify(revocation, options), want)
		expect(t, verify(standing, options), "invalid untrusted_root")
		if effectsOf(t, revocation, options) != 1 {
			t.Error("it is not stored")
		}
	}
}
