// Package ucan reads UCANs 0.8 to 0.10. Every container comes down to a JWT's header and payload,
// which one function reads, so a signature means the same wherever it is found.
package ucan

import (
	"encoding/base64"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

var segmentEncoding = base64.RawURLEncoding.Strict()

// JWT is a token's three parts, decoded.
type JWT struct {
	Header, Payload value.Value
	Signature       []byte
}

// DecodeJWT reads a JWT's text, which is verified over the bytes received.
func DecodeJWT(text []byte, limits token.Limits) (*token.Token, error) {
	jwt, err := Split(string(text), limits)
	if err != nil {
		return nil, err
	}
	t, err := jwt.read(limits)
	if err != nil {
		return nil, err
	}
	t.Readings = token.Only(text[:len(text)-1-segmentEncoding.EncodedLen(len(jwt.Signature))])
	return t, nil
}

// Split decodes the three parts of a JWT.
func Split(text string, limits token.Limits) (jwt JWT, err error) {
	parts := strings.SplitN(text, ".", 4)
	if len(parts) != 3 || siwx.HasLineBreak(text) { // the base64 decoder would skip line breaks
		return JWT{}, fault.Malformed.Errorf("a JWT is three base64url parts joined by dots, on one line")
	}
	if jwt.Header, err = decodeSegment("header", parts[0], limits); err != nil {
		return JWT{}, err
	}
	if jwt.Payload, err = decodeSegment("payload", parts[1], limits); err != nil {
		return JWT{}, err
	}
	if jwt.Signature, err = segmentEncoding.DecodeString(parts[2]); err != nil {
		return JWT{}, fault.Malformed.Errorf("the JWT's signature is not unpadded base64url")
	}
	return jwt, nil
}

func decodeSegment(name, segment string, limits token.Limits) (value.Value, error) {
	data, err := segmentEncoding.DecodeString(segment)
	if err != nil {
		return value.Value{}, fault.Malformed.Errorf("the JWT's %s is not unpadded base64url", name)
	}
	object, err := value.DecodeJSON(data, limits.Nesting)
	if err != nil {
		return value.Value{}, fmt.Errorf("the JWT's %s: %w", name, err)
	}
	var schema value.Schema
	return schema.Need(object.As(name), value.Map), schema.Err
}

// Join completes a JWT from its signed text.
func Join(signed, signature []byte) []byte {
	return segmentEncoding.AppendEncode(append(slices.Clip(signed), '.'), signature)
}

// Rebuild makes the JWT that a binary container stands for.
func Rebuild(algorithm, version string, payload value.Value, signature []byte) JWT {
	header := value.OfMap(value.OfString(algorithm).As("alg"), value.OfString("JWT").As("typ"), value.OfString(version).As("ucv"))
	return JWT{header, payload, signature}
}

// Rebuilt reads a JWT from Rebuild, whose signed text is the dag-json of its parts.
func (j JWT) Rebuilt(format string, limits token.Limits) (*token.Token, error) {
	t, err := j.read(limits)
	if err != nil {
		return nil, err
	}
	t.Format, t.Readings = format, j.readings()
	return t, nil
}

// readings holds only the texts, so that the decoded tree can be freed.
func (j JWT) readings() iter.Seq[token.Reading] {
	var texts []token.Reading
	value.DagJSON.Lend(j.Payload, func(payload []byte) {
		texts = []token.Reading{{Text: j.signedText(payload)}}
		// The two key orders can differ only where there is a character beyond U+FFFF.
		if slices.ContainsFunc(payload, func(b byte) bool { return b >= 0xf0 }) {
			if other := value.JavaScriptDagJSON.Append(nil, j.Payload); !slices.Equal(other, payload) {
				texts = append(texts, token.Reading{Text: j.signedText(other)})
			}
		}
	})
	return slices.Values(texts)
}

// SignedText returns the text to sign for a JWT from Rebuild.
func (j JWT) SignedText() []byte { return j.signedText(value.DagJSON.Append(nil, j.Payload)) }

func (j JWT) signedText(payload []byte) []byte {
	header := value.DagJSON.Append(make([]byte, 0, 64), j.Header)
	text := make([]byte, 0, segmentEncoding.EncodedLen(len(header))+1+segmentEncoding.EncodedLen(len(payload)))
	return segmentEncoding.AppendEncode(append(segmentEncoding.AppendEncode(text, header), '.'), payload)
}
