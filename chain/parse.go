package chain

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/caip74"
	"github.com/cacaonode/cacaonode/chain/internal/format/zcap"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
	"github.com/cacaonode/cacaonode/chain/internal/wrapper"
)

// ParseJSON makes a block of a CACAO, a ZCAP, a did-session, or a sign-in in any known wrapper, such as
// {"message", "signature"}. Of options it uses Limits and Contracts. The error is a [*Problem] when the
// JSON is one of those but breaks a rule. No error quotes a session's seed.
func ParseJSON(text []byte, options Options) (Block, error) {
	block, err := parseJSON(text, options)
	if err != nil && !errors.Is(err, value.ErrNotJSON) && !errors.Is(err, errOtherJSON) {
		return Block{}, problemOf("", err)
	}
	return block, err
}

var errOtherJSON = errors.New(`the JSON is no CACAO ("h", "p", "s"), sign-in ("message", "signature"), ZCAP or did-session`)

func parseJSON(text []byte, options Options) (Block, error) {
	body, err := value.DecodeJSON(text, options.Limits.OrDefaults().Nesting)
	if err != nil {
		return Block{}, err
	}
	if body.Get("cacao").IsNil() {
		block, err := parseObject(body, options)
		return block, cmp.Or(err, checkNoOtherToken(body))
	}
	block, err := parseObject(body.Get("cacao"), options)
	if err := cmp.Or(err, checkNoOtherToken(body, "cacao"), checkNoOtherToken(body.Get("cacao"))); err != nil {
		return Block{}, err
	}
	if t, err := Decode(block, options.Limits); err == nil { // otherwise the verdict says why
		return bindToWrapperText(block, t, body)
	}
	return block, nil
}

// checkNoOtherToken refuses a key, other than those that were read, from which a backend could take another token.
func checkNoOtherToken(object value.Value, read ...string) error {
	for _, entry := range object.Items {
		holdsToken := strings.EqualFold(entry.Key, "cacao") || strings.EqualFold(entry.Key, "auths")
		if holdsToken && !entry.IsNil() && !slices.Contains(read, entry.Key) {
			return fault.Malformed.Errorf("the JSON has both a token and %s, so it is unclear which is meant; send one of them", fault.Quote(entry.Key))
		}
	}
	return nil
}

var errTwoSignIns = fault.Malformed.Errorf("the JSON holds two sign-ins that differ")

// bindToWrapperText makes the text beside a CACAO, as Reown AppKit posts it, the one that must have been signed.
func bindToWrapperText(block Block, t *Token, body value.Value) (Block, error) {
	texts, found := wrapper.Agreed(body)
	if err := checkClaims(body, t.model.Issuer, t.model.Domain, t.model.Nonce); err != nil || !found {
		return block, err
	}
	for reading := range t.model.Readings {
		if slices.Contains(texts, string(reading.Text)) && (block.signed == nil || bytes.Equal(block.signed, reading.Text)) {
			block.signed = reading.Text
			return block, nil
		}
	}
	return Block{}, errTwoSignIns
}

func parseObject(object value.Value, options Options) (Block, error) {
	var data []byte
	var err error
	switch {
	case caip74.Matches(object):
		data, err = caip74.FromJSON(object)
	case zcap.Matches(object):
		data, err = zcap.FromDocument(object)
	case wrapper.Matches(object):
		return parseWrapped(object, options)
	default:
		err = errOtherJSON
	}
	return newBlock(cid.DagCBOR, data), err
}

func checkClaims(body value.Value, issuer, domain, nonce string) error {
	account, _ := did.ParseAccount(issuer)
	return wrapper.CheckClaims(body, wrapper.Signed{Account: account, Domain: domain, Nonce: nonce})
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
