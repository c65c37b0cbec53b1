// Package wrapper reads the unsigned JSON that products put around a sign-in. Nothing of it is stored.
package wrapper

import (
	"cmp"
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
	{"payload", "signature"},                     // thirdweb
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
	return isSignIn(messageIn(at(body, s.message))) && !at(body, s.signature).IsNil()
}

// everyAt follows a path in any letter case, as some decoders do.
func everyAt(v value.Value, path string) (found []value.Value) {
	key, rest, goesOn := strings.Cut(path, ".")
	for _, entry := range v.Items {
		if !strings.EqualFold(entry.Key, key) {
			continue
		}
		if goesOn {
			found = append(found, everyAt(entry, rest)...)
		} else {
			found = append(found, entry)
		}
	}
	return found
}

// messageIn makes text of bytes, and an object of text that holds one, as NextAuth's forms post it.
func messageIn(v value.Value) value.Value {
	const nesting = 4
	if v = asBytes(v); v.Kind == value.Bytes {
		return value.OfString(string(solana.Unwrap([]byte(v.Text)))).As(v.Key)
	}
	if v.Kind == value.String && strings.HasPrefix(v.Text, "{") {
		if object, err := value.DecodeJSON([]byte(v.Text), nesting); err == nil {
			return object.As(v.Key)
		}
	}
	return v
}

func isSignIn(message value.Value) bool {
	return strings.Contains(message.Text, greeting) || len(everyAt(message, "address")) > 0
}

func shapeOf(body value.Value) (shape, bool) {
	for _, s := range shapes {
		if s.fits(body) {
			return s, true
		}
	}
	if body.Has(shapes[0].message) { // so that the error says what is missing
		return shapes[0], true
	}
	return sideBySide, body.Has("domain") && sideBySide.fits(body)
}

// Matches reports whether a JSON value claims to hold a sign-in.
func Matches(body value.Value) bool {
	_, found := shapeOf(body)
	return found
}

// Read takes the sign-in out of a body that [Matches].
func Read(body value.Value) (SignIn, error) {
	s, _ := shapeOf(body)
	if err := cmp.Or(checkSpelling(body, s.message), checkSpelling(body, s.signature)); err != nil {
		return SignIn{}, err
	}
	var schema value.Schema
	in := SignIn{Signature: asBytes(at(body, s.signature))}
	if in.Signature.Kind != value.Bytes {
		schema.Text(in.Signature)
	}
	message := messageIn(at(body, s.message))
	in.Texts, in.IsExact = textsIn(&schema, message), message.Kind != value.Map
	return in, schema.Err
}

func textsIn(schema *value.Schema, message value.Value) []string {
	if message.Kind == value.Map {
		return textsOf(schema, message)
	}
	if !utf8.ValidString(message.Text) {
		schema.Failf("the bytes of field %s are not UTF-8 text", fault.Quote(message.Key))
	}
	return []string{schema.Text(message)}
}

func messagesIn(body value.Value) (messages []value.Value) {
	for i, s := range shapes {
		if slices.IndexFunc(shapes, func(other shape) bool { return other.message == s.message }) == i {
			for _, v := range everyAt(body, s.message) {
				messages = append(messages, messageIn(v))
			}
		}
	}
	return messages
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
