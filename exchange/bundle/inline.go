package bundle

import (
	"bytes"
	"math/big"
	"strings"

	"github.com/multiformats/go-multibase"
)

// inlineOpening begins a CID whose digest is a CAR: version 1, codec 0x0202 and the identity hash.
const inlineOpening = "\x01\x82\x04\x00"

func isInlineCAR(data []byte) bool { return bytes.HasPrefix(data, []byte(inlineOpening)) }

func (r reader) readInline(data []byte) (*Presentation, error) {
	digest, rest, ok := cutSection(data[len(inlineOpening):])
	switch {
	case !ok || len(rest) > 0:
		return nil, unreadable("the CID should hold a CAR, but is cut off or has stray characters; copy it again")
	case !isCAR(digest):
		return nil, unreadable("the CID should hold a CAR, but holds something else")
	}
	return readCAR(inputOf(digest), r.options.Limits)
}

// decodeInline returns the bytes of a CID that holds a CAR, in any multibase.
func decodeInline(word string) (data []byte, ok bool) {
	if bare := strings.TrimPrefix(strings.TrimPrefix(word, "ipfs://"), "/ipfs/"); bare != word {
		if data, ok = decodeMultibase(strings.TrimSuffix(bare, "/")); ok {
			if _, _, isWhole := cutSection(data[len(inlineOpening):]); isWhole { // base64 may end in a slash of its own
				return data, true
			}
		}
		word = bare
	}
	return decodeMultibase(word)
}

func decodeMultibase(word string) (data []byte, holdsCAR bool) {
	if word == "" {
		return nil, false
	}
	var err error
	switch word[0] {
	case 'm', 'M', 'u', 'U':
		if strings.HasPrefix(word[1:], "AYIEA") {
			if data, err = decodeBase64(urlAlphabet(word[1:])); err != nil {
				return []byte(inlineOpening), true // to be refused as cut off
			}
		}
	case 'z':
		data = decodeNumber(word[1:], "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz")
	case 'Z':
		data = decodeNumber(word[1:], "123456789abcdefghijkmnopqrstuvwxyzABCDEFGHJKLMNPQRSTUVWXYZ")
	case 'k', 'K':
		data = decodeNumber(strings.ToLower(word[1:]), digits[:36])
	default:
		_, data, err = multibase.Decode(word)
	}
	return data, err == nil && isInlineCAR(data)
}

const digits = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" // math/big's

// decodeNumber reads base58 or base36. The usual decoders take quadratic time, and even this one is not linear.
func decodeNumber(text, alphabet string) []byte {
	const longest = 64 << 10
	if text == "" || len(text) > longest || text[0] == alphabet[0] {
		return nil
	}
	translated := make([]byte, len(text))
	for i := range translated {
		digit := strings.IndexByte(alphabet, text[i])
		if digit < 0 {
			return nil
		}
		translated[i] = digits[digit]
	}
	number, _ := new(big.Int).SetString(string(translated), len(alphabet)) // every digit is in range
	return number.Bytes()
}
