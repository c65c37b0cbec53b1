package kit

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"strings"

	"github.com/ipld/go-ipld-prime"
	"github.com/ipld/go-ipld-prime/codec/dagcbor"
	"github.com/ipld/go-ipld-prime/codec/dagjson"

	"github.com/cacaonode/cacaonode/chain"
)

// Nobody is the subject of a powerline.
var Nobody = Actor{}

// Delegate signs a UCAN 1.0 delegation with an Ed25519 key. Each change is a JSON object of fields to
// replace, in which "absent" removes one.
func (a Actor) Delegate(to, subject Actor, command string, changes ...string) *Token {
	sub := "null"
	if subject != Nobody {
		sub = `"` + subject.DID + `"`
	}
	return a.Envelope("ucan/dlg@1.0.0", append([]string{fmt.Sprintf(`{"aud":%q,"sub":%s,"cmd":%q,"pol":[]}`, to.DID, sub, command)}, changes...)...)
}

// Invoke signs a UCAN 1.0 invocation, whose arguments are dag-json.
func (a Actor) Invoke(subject Actor, command, args string, proofs ...*Token) *Token {
	links := make([]string, len(proofs))
	for i, proof := range proofs {
		links[i] = proof.Link()
	}
	t := a.Envelope("ucan/inv@1.0.0", fmt.Sprintf(`{"sub":%q,"cmd":%q,"args":%s,"prf":[%s]}`, subject.DID, command, args, strings.Join(links, ",")))
	t.Links = proofs
	return t
}

// Link is the token's CID in dag-json.
func (t *Token) Link() string { return `{"/":"` + t.String() + `"}` }

// Envelope signs any payload, which is the fields of some JSON objects.
func (a Actor) Envelope(tag string, objects ...string) *Token {
	payload := map[string]json.RawMessage{"iss": []byte(`"` + a.DID + `"`), "nonce": []byte(`{"/":{"bytes":"AQI"}}`), "exp": []byte("null")}
	for _, object := range objects {
		Must(0, json.Unmarshal([]byte(object), &payload))
	}
	maps.DeleteFunc(payload, func(_ string, field json.RawMessage) bool { return string(field) == `"absent"` })
	header := base64.RawStdEncoding.EncodeToString(Must(hex.DecodeString("3401ed01ed011371")))
	signed := DagCBOR(fmt.Sprintf(`{"h":{"/":{"bytes":%q}},%q:%s}`, header, tag, Must(json.Marshal(payload))))
	signature := Must(a.Key.SignBytes(signed))
	block := chain.BareBlock(bytes.Join([][]byte{{0x82, 0x58, 64}, signature, signed}, nil))
	return &Token{Block: block, Message: string(signed), Signature: string(signature)}
}

// DagCBOR encodes dag-json.
func DagCBOR(text string) []byte {
	return Must(ipld.Encode(Must(ipld.Decode([]byte(text), dagjson.Decode)), dagcbor.Encode))
}

// Container returns the map of a UCAN 1.0 container, without a header.
func Container(tokens ...*Token) []byte {
	items := make([]string, len(tokens))
	for i, t := range tokens {
		items[i] = `{"/":{"bytes":"` + base64.RawStdEncoding.EncodeToString(t.Data) + `"}}`
	}
	return DagCBOR(`{"ctn-v1":[` + strings.Join(items, ",") + `]}`)
}
