// Package wrapper reads the unsigned JSON that products put around a sign-in. Nothing of it is stored.
package wrapper

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/solana"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// shape says where a product puts a sign-in and its signature. A dot leads into an object.
type shape struct{ message, signature string }

// The message may be text, bytes or an object of fields, and the signature text or bytes.
var shapes = []shape{
	{"message", "signature"},                     // most login forms
	{"signedMessage", "sig"},                     // Lit
	{"signedMessage", "signature"},               // Solana's wallet standard
	{"output.signedMessage", "output.signature"}, // Phantom
	{"payload", "signature.s"},                   // Web3Auth
}

// sideBySide is x402's shape, in which the body itself is the object of fields.
var sideBySide = shape{"", "signature"}

// SignIn is what a wrapper holds.
type SignIn struct {
	// Texts are those that may have been signed, likeliest first. There is one unless the wrapper gave fields.
	Texts   []string
	IsExact bool // the wrapper gave the text itself
	// Signature is text or bytes.
	Signature value.Value
}

func at(v value.Value, path string) value.Value {
	if path == "" {
		return v
	}
	for key := range strings.SplitSeq(path, ".") {
		v = v.Get(key)
	}
	return v
}

func (s shape) fits(body value.Value) bool {
	return !at(body, s.message).IsNil() && !at(body, s.signature).IsNil()
}

func shapesOf(body value.Value) []shape {
	found := slices.DeleteFunc(slices.Clone(shapes), func(s shape) bool { return !s.fits(body) })
	switch {
	case len(found) > 0:
	case body.Has(shapes[0].message): // so that the error says what is missing
		found = shapes[:1]
	case body.Has("domain") && body.Has("address") && sideBySide.fits(body):
		found = []shape{sideBySide}
	}
	return found
}

// Matches reports whether a JSON value claims to hold a sign-in.
func Matches(body value.Value) bool { return len(shapesOf(body)) > 0 }

// Read takes the sign-in out of a body that [Matches].
func Read(body value.Value) (SignIn, error) {
	s := shapesOf(body)[0]
	if err := s.checkAlone(body); err != nil {
		return SignIn{}, err
	}
	var schema value.Schema
	in := SignIn{Signature: asBytes(at(body, s.signature))}
	if in.Signature.Kind != value.Bytes {
		schema.Text(in.Signature)
	}
	switch message := asBytes(at(body, s.message)); message.Kind {
	case value.Map:
		in.Texts = textsOf(&schema, message)
	case value.Bytes:
		in.Texts, in.IsExact = []string{string(solana.Unwrap([]byte(message.Text)))}, true
		if !utf8.ValidString(in.Texts[0]) {
			schema.Failf("the bytes of field %q are not UTF-8 text", message.Key)
		}
	default:
		in.Texts, in.IsExact = []string{schema.Text(message)}, true
	}
	return in, schema.Err
}

// checkAlone refuses a body from which a backend could read another message than the one that is judged.
func (s shape) checkAlone(body value.Value) error {
	for _, other := range shapesOf(body)[1:] {
		if other.message != s.message {
			return fault.Malformed.Errorf("the JSON holds a sign-in under both %q and %q", s.message, other.message)
		}
	}
	if err := checkSpelling(body, s.signature); err != nil {
		return err
	}
	return checkSpelling(body, s.message)
}

// checkSpelling refuses a key beside those of a path that differs only in case: some decoders take it for the same.
func checkSpelling(v value.Value, path string) error {
	for key := range strings.SplitSeq(path, ".") {
		for _, entry := range v.Items {
			if entry.Key != key && strings.EqualFold(entry.Key, key) {
				return fault.Malformed.Errorf("the JSON has both %q and %s", key, fault.Quote(entry.Key))
			}
		}
		v = v.Get(key)
	}
	return nil
}

// asBytes reads what JSON.stringify makes of an array, a Uint8Array or a Buffer. Other values stay as they are.
func asBytes(v value.Value) value.Value {
	list := v
	if v.Get("type").Text == "Buffer" {
		list = v.Get("data")
	}
	if len(list.Items) == 0 {
		return v
	}
	data := make([]byte, len(list.Items))
	for i, item := range list.Items {
		index := i
		if list.Kind == value.Map { // some encoders sort the keys as text
			var err error
			if index, err = strconv.Atoi(item.Key); err != nil || index < 0 || index >= len(data) || strconv.Itoa(index) != item.Key {
				return v
			}
		}
		b, err := strconv.ParseUint(item.Text, 10, 8)
		if err != nil || item.Kind != value.Number {
			return v
		}
		data[index] = byte(b)
	}
	return value.OfBytes(data).As(v.Key)
}
