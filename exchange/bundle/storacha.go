package bundle

import (
	"bytes"
	"math/big"
	"strings"

	"github.com/ipfs/go-cid"
	"github.com/ipld/go-ipld-prime/datamodel"
	"github.com/multiformats/go-multibase"

	"github.com/cacaonode/cacaonode/chain"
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

var errNoTip = unreadable("the CAR's header lists no tip, so it names no token; write it again with the tip in the header's roots")

// onlyTip finds the one block that no token names. One that does not decode counts too, or a damaged
// token would be passed over for its parent.
func (x *carIndex) onlyTip(cids []cid.Cid, limits chain.Limits) (tip cid.Cid, _ error) {
	named := map[string]bool{} // by hash, since a raw CID may name dag-cbor
	for _, c := range cids {
		block, err := x.block(c, x.find(c))
		if err != nil {
			return cid.Undef, err
		}
		if t, err := chain.Decode(block, limits); err == nil {
			for _, link := range t.Links() {
				named[string(link.Hash())] = true
			}
			if t.Payload.Defined() {
				named[string(t.Payload.Hash())] = true
			}
		}
	}
	for _, c := range cids {
		if named[string(c.Hash())] {
			continue
		}
		if tip.Defined() || x.find(c).flags&isListing != 0 {
			return cid.Undef, errNoTip
		}
		tip = c
	}
	if !tip.Defined() {
		return cid.Undef, errNoTip
	}
	return tip, nil
}

// expandMessage adds the invocations of a ucanto message.
func (p *Presentation) expandMessage(message datamodel.Node) error {
	execute, err := message.LookupByString("execute")
	if err != nil || execute.Length() == 0 {
		return unreadable("the ucanto message has nothing to execute, so it names no token")
	}
	p.tips, err = appendLinks(p.tips, execute)
	return err
}
