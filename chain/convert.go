package chain

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/format/caip196"
	"github.com/cacaonode/cacaonode/chain/internal/format/caip74"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/format/ucan"
	"github.com/cacaonode/cacaonode/chain/internal/format/zcap"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Form is a way to write a signed token.
type Form string

// The forms that [Chain.Convert] writes.
const (
	CAIP74  Form = caip74.Format  // a dag-cbor block
	CAIP196 Form = caip196.Format // a dag-cbor block
	SIWX    Form = "siwx"         // JSON: {"message", "signature"}
	JWT     Form = "jwt"          // a UCAN's text
	ZCAP    Form = "zcap"         // JSON: a CACAO-ZCAP document
)

var converters = map[Form]func(*Token, Limits) ([]byte, error){
	CAIP74: toCAIP74, CAIP196: toCAIP196, SIWX: toSIWX, JWT: toJWT, ZCAP: toZCAP,
}

// Convert writes the tip in another form, from which the same signed bytes are read back. The error
// says why the form cannot hold it. A signature that fails is carried over as it is.
func (c *Chain) Convert(form Form) ([]byte, error) {
	convert, tip := converters[form], c.entries[0]
	switch {
	case convert == nil:
		return nil, fmt.Errorf("%q is not a form; expected caip74, caip196, siwx, jwt or zcap", form)
	case tip.token == nil || tip.token.signed == nil:
		return nil, tip.flaw
	case string(form) == tip.token.Format && form != SIWX: // that form is JSON, and that format a block
		return tip.token.Data, nil
	case form == SIWX && tip.flaw != nil && tip.flaw.Code == NeedsRPC && tip.block.signed == nil:
		return nil, fmt.Errorf("only the wallet can tell which layout of the text was signed: %w", tip.flaw)
	}
	data, err := convert(tip.token, c.auth.limits)
	if err != nil {
		return nil, fmt.Errorf("%s cannot hold this token: %w", form, err)
	}
	return data, nil
}

// asSigned returns t's sign-in with the statement that was signed, which a block may hold only part of.
func asSigned(t *Token) (*siwx.Signed, error) {
	switch {
	case t.model.SignsBytes:
		return nil, errors.New("a passkey signs its CAIP-74 block, not a text")
	case t.model.SignIn == nil:
		return nil, fmt.Errorf("it is a %s token, not a sign-in", t.Format)
	}
	signed := *t.model.SignIn
	if t.Format == signin.TextFormat {
		return &signed, nil
	}
	message, _, err := siwx.Parse(string(t.signed))
	signed.Statement = message.Statement
	return &signed, err
}

func toCAIP74(t *Token, limits Limits) ([]byte, error) {
	signed, err := asSigned(t)
	if err != nil {
		return nil, err
	}
	data, err := signed.CACAO()
	return checkRebuilds(t, limits, data, err, "its text is not one that the fields rebuild")
}

func toCAIP196(t *Token, limits Limits) ([]byte, error) {
	if t.model.JWTSignature != nil {
		data, err := jwtToCAIP196(ucan.Join(t.signed, t.model.JWTSignature), limits)
		return checkRebuilds(t, limits, data, err, "its JWT is not dag-json: the keys, their order, white space or numbers differ")
	}
	signed, err := asSigned(t)
	if err != nil {
		return nil, err
	}
	data, err := caip196.FromSignIn(signed, limits.forToken())
	return checkRebuilds(t, limits, data, err, "its times, statement or ReCap are spelled in a way that the block would not rebuild")
}

func jwtToCAIP196(text []byte, limits Limits) ([]byte, error) {
	jwt, err := ucan.Split(string(text), limits.forToken())
	if err != nil {
		return nil, err
	}
	return caip196.FromJWT(jwt, limits.forToken())
}

// checkRebuilds passes on a newly encoded block only if t's signed text is one of its readings.
func checkRebuilds(t *Token, limits Limits, data []byte, err error, why string) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	converted, err := decodeToken(newBlock(cid.DagCBOR, data), limits)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", why, err)
	}
	for reading := range converted.model.Readings {
		if bytes.Equal(reading.Text, t.signed) {
			return data, nil
		}
	}
	return nil, errors.New(why)
}

func toSIWX(t *Token, _ Limits) ([]byte, error) {
	signed, err := asSigned(t)
	if err != nil {
		return nil, err
	}
	suite, err := signin.SuiteOf(signed.SignatureType)
	if err != nil {
		return nil, err
	}
	return value.JCS.Append(nil, value.OfMap(
		value.OfString(string(t.signed)).As("message"), value.OfString(suite.Encode(signed.Signature)).As("signature"),
	)), nil
}

func toJWT(t *Token, _ Limits) ([]byte, error) {
	if t.model.JWTSignature == nil {
		return nil, errors.New("only a UCAN's signature is over the text of a JWT")
	}
	return ucan.Join(t.signed, t.model.JWTSignature), nil
}

func toZCAP(t *Token, limits Limits) ([]byte, error) {
	signed, err := asSigned(t)
	if err != nil {
		return nil, err
	}
	if _, err := toCAIP74(t, limits); err != nil && t.Format == signin.TextFormat {
		return nil, err
	}
	for _, resource := range signed.Resources {
		if recap.Is(resource) {
			return nil, errors.New("a sign-in with a ReCap is not a ZCAP")
		}
	}
	document, err := zcap.Document(signed, limits.forToken())
	return value.JCS.Append(nil, document), err
}
