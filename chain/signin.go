package chain

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/suite/ethereum"
	"github.com/cacaonode/cacaonode/chain/internal/value"
	"github.com/cacaonode/cacaonode/chain/internal/wrapper"
)

// signedText is a sign-in text and its signature, before they become a block.
type signedText struct {
	siwx.Text
	text      string
	hasLayout bool // CAIP-74 can hold it
	suite     *signin.Suite
	signature []byte
}

// parseWrapped makes a block of the sign-in in a wrapper. Of the texts that its fields may stand for, it
// takes the one that the signature fits.
func parseWrapped(body value.Value, options Options) (Block, error) {
	in, err := wrapper.Read(body)
	if err != nil {
		return Block{}, err
	}
	var readable []*signedText
	for _, text := range in.Texts {
		s, failure := readSignedText(text, in.Signature, options.Limits)
		if err = cmp.Or(err, failure); failure == nil {
			readable = append(readable, s)
		}
	}
	if len(readable) == 0 {
		return Block{}, err
	}
	s, isKnown := readable[0], in.IsExact
	if !isKnown {
		if at := slices.IndexFunc(readable, (*signedText).isByOwnKey); at >= 0 {
			s, isKnown = readable[at], true
		}
	}
	signed := wrapper.Signed{Message: s.Message, Signature: s.signature, Texts: slices.Values([]string{s.text})}
	if _, err := wrapper.Check(body, signed); err != nil {
		return Block{}, err
	}
	block, err := s.block(options.Contracts)
	if !isKnown { // a contract may have signed any layout
		block.signed = nil
	}
	return block, err
}

func parseSignIn(text, signature string, options Options) (Block, error) {
	s, err := readSignedText(text, value.OfString(signature), options.Limits)
	if err != nil {
		return Block{}, err
	}
	return s.block(options.Contracts)
}

func readSignedText(text string, signature value.Value, limits Limits) (*signedText, error) {
	if err := limits.OrDefaults().forToken().CheckText(len(text)); err != nil {
		return nil, err
	}
	s := &signedText{text: text, signature: []byte(signature.Text)}
	var strict, err error
	s.Message, s.Account, strict = siwx.Parse(text)
	isCAIP2 := s.Account.Namespace == "eip155" && strings.HasPrefix(s.Account.Chain, "eip155:") // no issuer can hold that
	if s.hasLayout = strict == nil && !isCAIP2; !s.hasLayout {
		namespace := s.Account.Namespace
		if s.Text, err = siwx.ParseText(text); err != nil {
			if strict != nil && namespace != "" && namespace != "solana" && fault.Of(err) == fault.Malformed {
				return nil, strict // it says what the standard expects
			}
			return nil, err
		}
	}
	if s.suite, err = signin.UsualSuite(s.Account.Namespace); err == nil && signature.Kind == value.String {
		s.signature, err = s.suite.Decode(signature.Text)
	}
	// A rare Solana signature reads as both base58 and unpadded base64.
	if err == nil && s.Account.Namespace == "solana" && signature.Kind == value.String {
		if other, err := s.suite.Decode(signature.Text + "=="); err == nil && !bytes.Equal(other, s.signature) && !s.isByOwnKey() {
			s.signature = other
		}
	}
	return s, err
}

func (s *signedText) isByOwnKey() bool { return s.suite.Holds(s.Account, []byte(s.text), s.signature) }

func (s *signedText) block(contracts Contracts) (Block, error) {
	signed := siwx.Signed{
		Message: s.Message, HeaderType: siwx.DefaultHeaderType(s.Account.Namespace), SignatureType: s.suite.Type, Signature: s.signature,
	}
	// With no contract to ask, a signature that a key could have made is taken for a key's, and fails as one.
	canAsk := contracts != nil && contracts.Serves(s.Account.Reference())
	if s.suite.Type == signin.EthereumKey && (!ethereum.IsKeySignature(s.signature) || canAsk && !s.isByOwnKey()) {
		signed.SignatureType = signin.EthereumContract
	}
	var data []byte
	var err error
	if s.hasLayout {
		data, err = signed.CACAO()
	} else {
		data, err = signin.EncodeText(s.text, signed.SignatureType, s.signature)
	}
	block := newBlock(cid.DagCBOR, data)
	block.signed, block.mayBeContract = []byte(s.text), signed.SignatureType == signin.EthereumKey
	return block, err
}
