package wrapper

// The encodings in which a body may carry a sign-in or an account. Each is read as loosely as a backend might.

import (
	"encoding/base64"
	"encoding/hex"
	"iter"
	"regexp"
	"strings"

	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

const (
	greeting = " wants you to sign in with "

	base58Alphabet = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"
	longestBase58  = 8 << 10 // decoding takes quadratic time
)

var percentEscapes = regexp.MustCompile(`(%[0-9A-Fa-f]{2})+`)

// readsAsSignIn asks for a first line that ends, which prose that quotes the greeting does not have.
func readsAsSignIn(text string) bool {
	_, rest, _ := strings.Cut(text, greeting)
	return strings.Contains(rest, "account:\n") || strings.Contains(rest, "account:\r")
}

// decodingsOf returns all that a text decodes to, if it is long enough to hold a sign-in.
func decodingsOf(text string) (decodings []string, _ error) {
	if len(text) < len(greeting) {
		return nil, nil
	}
	text = strings.TrimSpace(text)
	if len(text) > longestBase58 && strings.Trim(text, base58Alphabet) == "" {
		return nil, fault.TooLarge.Errorf("it has more than %d characters of base58", longestBase58)
	}
	for _, decode := range []func(string) []byte{leadingHex, anyBase64, fromBase58, fromMultibase64, fromPercents} {
		if data := decode(text); len(data) > 0 {
			decodings = append(decodings, string(data))
		}
	}
	return append(decodings, dottedParts(text)...), nil
}

// dottedParts decodes each part of a text such as a JWT. Decoding the whole does not do: a part may begin in the middle
// of a byte, and JSON is not found among its neighbours.
func dottedParts(text string) (parts []string) {
	if !strings.Contains(text, ".") {
		return nil
	}
	for part := range strings.SplitSeq(text, ".") {
		if len(part) >= len(greeting) {
			parts = append(parts, string(anyBase64(part)))
		}
	}
	return parts
}

// fromHex, like the other decoders here, returns nothing for a text that is not in its encoding.
func fromHex(text string) []byte {
	data := leadingHex(text)
	if hex.EncodedLen(len(data)) != len(withoutHexPrefix(text)) {
		return nil
	}
	return data
}

// leadingHex stops at the first character that is no digit, as Node.js does.
func leadingHex(text string) []byte {
	data, _ := hex.DecodeString(withoutHexPrefix(text))
	return data
}

func withoutHexPrefix(text string) string {
	return strings.TrimPrefix(strings.TrimPrefix(text, "0x"), "0X")
}

func fromBase64(text string) []byte {
	if len(base64Digits(text)) != len(strings.TrimRight(text, "=")) {
		return nil
	}
	return anyBase64(text)
}

// anyBase64 skips each character that is no digit, as Node.js does.
func anyBase64(text string) []byte {
	if strings.HasPrefix(text, "data:") {
		_, text, _ = strings.Cut(text, ",")
	}
	data, _ := base64.RawStdEncoding.DecodeString(base64Digits(text)) // it fails only at a last digit that is left over
	return data
}

// base64Digits returns those of either alphabet, in the standard one.
func base64Digits(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == '-':
			return '+'
		case r == '_':
			return '/'
		case r == '+' || r == '/' || '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z':
			return r
		}
		return -1
	}, text)
}

func fromMultibase64(text string) []byte {
	if strings.HasPrefix(text, "u") || strings.HasPrefix(text, "m") {
		return fromBase64(text[1:])
	}
	return nil
}

func fromBase58(text string) []byte {
	if len(text) > longestBase58 || strings.Trim(text, base58Alphabet) != "" {
		return nil
	}
	data, _ := base58.Decode(text) // only the empty text is left to fail
	return data
}

func fromPercents(text string) []byte {
	if !percentEscapes.MatchString(text) {
		return nil
	}
	return []byte(unescape(strings.ReplaceAll(text, "+", " ")))
}

// unescape leaves a "%" that begins no escape as it is, as browsers do. [net/url] would give up on the whole text.
func unescape(text string) string {
	return percentEscapes.ReplaceAllStringFunc(text, func(escapes string) string {
		return string(leadingHex(strings.ReplaceAll(escapes, "%", "")))
	})
}

// issuersInCBOR yields the account of each CACAO in a block or a CAR.
func issuersInCBOR(data string) iter.Seq[string] {
	const issuerKey = "\x63iss\x78" // "iss", and the head of a text whose length is the next byte
	return func(yield func(string) bool) {
		for {
			_, data, _ = strings.Cut(data, issuerKey)
			if data == "" {
				return
			}
			issuer := data[1:min(1+int(data[0]), len(data))]
			if strings.HasPrefix(issuer, "did:pkh:") && !yield(issuer) {
				return
			}
		}
	}
}
