package chain

import (
	"bytes"
	"errors"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/format/caip74"
	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/format/zcap"
	"github.com/cacaonode/cacaonode/chain/internal/suite/ethereum"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// ParseJSON makes a CAIP-74 block of a CACAO, a {"message", "signature"} pair, a ZCAP or a did-session.
// Of options it uses Limits and Contracts. The error is a [*Problem] when the JSON is one of those but
// breaks a rule. No error quotes a session's seed.
func ParseJSON(text []byte, options Options) (Block, error) {
	block, err := parseJSON(text, options)
	if err != nil && !errors.Is(err, value.ErrNotJSON) && !errors.Is(err, errOtherJSON) {
		return Block{}, problemOf("", err)
	}
	return block, err
}

var errOtherJSON = errors.New(`the JSON is no CACAO ("h", "p", "s"), sign-in ("message", "signature"), ZCAP or did-session`)

func parseJSON(text []byte, options Options) (Block, error) {
	limits := options.Limits.OrDefaults()
	object, err := value.DecodeJSON(text, limits.Nesting)
	if err != nil {
		return Block{}, err
	}
	if object.Has("cacao") {
		object = object.Get("cacao")
	}
	var data []byte
	switch {
	case caip74.Matches(object):
		data, err = caip74.FromJSON(object)
	case zcap.Matches(object):
		data, err = zcap.FromDocument(object)
	case object.Has("message"):
		var schema value.Schema
		schema.Only(object.As("sign-in"), "message", "signature")
		message, signature := schema.Text(object.Get("message")), schema.Text(object.Get("signature"))
		if schema.Err != nil {
			return Block{}, schema.Err
		}
		return parseSignIn(message, signature, options)
	default:
		err = errOtherJSON
	}
	return newBlock(cid.DagCBOR, data), err
}

func parseSignIn(text, signature string, options Options) (Block, error) {
	if err := options.Limits.OrDefaults().forToken().CheckText(len(text)); err != nil {
		return Block{}, err
	}
	message, account, err := siwx.Parse(text)
	if err != nil {
		return Block{}, err
	}
	suite, err := signin.UsualSuite(account.Namespace)
	if err != nil {
		return Block{}, err
	}
	signed := siwx.Signed{Message: message, HeaderType: siwx.DefaultHeaderType(account.Namespace), SignatureType: suite.Type}
	if signed.Signature, err = suite.Decode(signature); err != nil {
		return Block{}, err
	}
	if suite.Type == signin.EthereumKey {
		// With no contract to ask, a signature of a key's length is taken for a key's, and fails as one.
		canAsk := options.Contracts != nil && options.Contracts.Serves(account.Chain)
		if !ethereum.IsKeySignature(signed.Signature) || canAsk && !ethereum.Recovers(account, []byte(text), signed.Signature) {
			signed.SignatureType = signin.EthereumContract
		}
	}
	data, err := signed.CACAO()
	block := newBlock(cid.DagCBOR, data)
	block.signed = []byte(text)
	return block, err
}

// BareBlock names a token that came without a CID: a JWT's text, a DagJWS or any other dag-cbor.
func BareBlock(data []byte) Block {
	const firstCBORList = 0x80 // text, and so a JWT, begins below this
	switch {
	case len(data) == 0 || data[0] < firstCBORList:
		return newBlock(cid.Raw, data)
	case bytes.HasPrefix(data[1:], []byte("\x67payload")) || bytes.HasPrefix(data[1:], []byte("\x6asignatures")):
		return newBlock(cid.DagJOSE, data)
	}
	return newBlock(cid.DagCBOR, data)
}

func newBlock(codec uint64, data []byte) Block {
	return Block{CID: token.NewBlock(codec, data).CID, Data: data}
}
