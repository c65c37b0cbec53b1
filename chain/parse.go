package chain

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/caip74"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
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
		dropped := caip74.Dropped(body) // before parseObject takes it out
		block, err := parseObject(body, options)
		if err := cmp.Or(err, checkNoOtherToken(body)); err != nil || len(dropped) == 0 {
			return block, err
		}
		return bindToWrapper(block, value.OfMap(dropped...), options)
	}
	unsigned := body.Without("cacao")
	if dropped := caip74.Dropped(body.Get("cacao")); len(dropped) > 0 {
		unsigned.Items = append(unsigned.Items, value.OfMap(dropped...).As("cacao"))
	}
	block, err := parseObject(body.Get("cacao"), options)
	if err := cmp.Or(err, checkNoOtherToken(body, "cacao"), checkNoOtherToken(body.Get("cacao"))); err != nil {
		return Block{}, err
	}
	return bindToWrapper(block, unsigned, options)
}

// MentionsSignIn reports whether a JSON object has anything that [ParseJSON] would compare with a sign-in beside it: an
// account, a nonce, a domain, a chain id or another sign-in. It is true of JSON that cannot be read.
func MentionsSignIn(object []byte, limits Limits) bool {
	body, err := value.DecodeJSON(object, limits.OrDefaults().Nesting)
	return err != nil || wrapper.Mentions(body)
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

// bindToWrapper holds the unsigned JSON around a token to it. A text there, as Reown AppKit posts beside a CACAO,
// becomes the one that must have been signed.
func bindToWrapper(block Block, unsigned value.Value, options Options) (Block, error) {
	t, err := Decode(block, options.Limits)
	if err != nil {
		return block, nil //nolint:nilerr // The verdict says why.
	}
	var signed wrapper.Signed
	if original := t.model.SignIn; original != nil {
		signed.Message = original.Message
		signed.Signature = original.Signature
	} else {
		signed.Message = siwx.Message{Issuer: t.model.Issuer, Domain: t.model.Domain, Nonce: t.model.Nonce}
	}
	signed.Texts = func(yield func(string) bool) {
		for reading := range t.model.Readings {
			isPossible := block.signed == nil || bytes.Equal(block.signed, reading.Text)
			if isPossible && !yield(string(reading.Text)) {
				return
			}
		}
	}
	texts, err := wrapper.Check(unsigned, signed)
	if err != nil {
		return Block{}, err
	}
	if len(texts) > 0 {
		block.signed = []byte(texts[0])
	}
	return block, nil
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
