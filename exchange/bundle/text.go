package bundle

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// No message here quotes the input, which may hold a did-session's private key.
var errNoPresentation = unreadable("the input is no presentation; expected a CAR or dag-cbor block (binary or base64), " +
	"a CID, a UCAN JWT or container, or the JSON of a CACAO, sign-in or ZCAP")

func (r reader) readText(data []byte) (*Presentation, error) {
	text, err := decodeText(data)
	switch text = strings.TrimFunc(text, isPadding); {
	case err != nil:
		return nil, err
	case r.wrappings <= 0:
		return nil, errNoPresentation
	case text == "":
		return nil, unreadable("the input is empty")
	case !r.isOneItem && strings.ContainsAny(text, "\r\n"):
		return r.readLines(text)
	}
	return r.readOne(text)
}

func (r reader) readOne(text string) (*Presentation, error) {
	switch text[0] {
	case '{':
		return r.readObject([]byte(text))
	case '[':
		return r.readList([]byte(text), nil)
	}
	if inner, ok := unquote(text); ok {
		r.wrappings--
		return r.readText([]byte(inner))
	}
	if first, _, _ := strings.Cut(text, "\n"); strings.Contains(first, " wants you to sign in with your ") {
		return nil, unreadable(`the input is a sign-in text without its signature; give both as {"message": "…", "signature": "…"}`)
	}
	word := oneWord(text)
	if data, ok := decodeInline(word); ok {
		return r.readInline(data)
	}
	if c, err := ParseCID(word); err == nil {
		return &Presentation{tips: []cid.Cid{c}}, nil
	}
	if looksLikeJWT(word) {
		return presentationOf(chain.BareBlock([]byte(word))), nil
	}
	if data, ok, err := decodeContainer(word); ok && err != nil {
		return nil, unreadable("the text begins as a UCAN container, but is cut off or has a stray character: %v", err)
	} else if ok {
		return r.readContainer(data)
	}
	return r.readEncoded(word)
}

// unquote removes the quotes of a shell, a JSON string, a word processor or a Markdown code block.
func unquote(text string) (string, bool) {
	var decoded string
	if text[0] == '"' && json.Unmarshal([]byte(text), &decoded) == nil {
		return decoded, true
	}
	if opening, rest, ok := strings.Cut(text, "\n"); ok && strings.HasPrefix(opening, "```") {
		return strings.CutSuffix(rest, "```")
	}
	for _, pair := range [][2]string{{`"`, `"`}, {"'", "'"}, {"`", "`"}, {"“", "”"}, {"‘", "’"}, {"<", ">"}} {
		if inner, ok := strings.CutPrefix(text, pair[0]); ok {
			return strings.CutSuffix(inner, pair[1])
		}
	}
	return "", false
}

// oneWord joins wrapped lines, and drops the scheme of a pasted Authorization header.
func oneWord(text string) string {
	for _, label := range []string{"Authorization:", "Bearer "} {
		if len(text) > len(label) && strings.EqualFold(text[:len(label)], label) {
			text = strings.TrimSpace(text[len(label):])
		}
	}
	return strings.Map(func(r rune) rune {
		if isPadding(r) {
			return -1
		}
		return r
	}, text)
}

// ParseCID reads a CID in any multibase, also as ipfs://CID or /ipfs/CID.
func ParseCID(text string) (cid.Cid, error) {
	const longest = 600 // a 64-byte hash in base 2; base58 takes quadratic time on more
	bare := strings.TrimSuffix(strings.TrimPrefix(strings.TrimPrefix(text, "ipfs://"), "/ipfs/"), "/")
	for _, candidate := range []string{bare, bare + "/"} { // base64 may end in a slash of its own
		if len(candidate) <= longest {
			if c, err := cid.Decode(candidate); err == nil {
				return c, nil
			}
		}
	}
	return cid.Undef, unreadable("that is not a CID; expected one such as bafyrei…")
}

// looksLikeJWT is true of base64 of a JSON object followed by a dot, even if the rest is damaged.
func looksLikeJWT(word string) bool {
	header, _, hasDot := strings.Cut(word, ".")
	opening, err := base64.RawURLEncoding.DecodeString(header[:min(len(header), 8)])
	return hasDot && err == nil && bytes.HasPrefix(bytes.TrimSpace(opening), []byte("{"))
}

// readEncoded tries base64 in either alphabet, with and without a multibase prefix, and then hex.
func (r reader) readEncoded(word string) (*Presentation, error) {
	plain := urlAlphabet(word)
	var attempts []func() ([]byte, error)
	try := func(decode func(string) ([]byte, error), text string) {
		attempts = append(attempts, func() ([]byte, error) { return decode(text) })
	}
	if plain != "" && strings.Contains("uUmM", plain[:1]) {
		try(decodeBase64, plain[1:])
	}
	try(decodeBase64, plain)
	try(hex.DecodeString, strings.TrimPrefix(word, "0x"))
	for _, attempt := range attempts {
		switch data, err := attempt(); {
		case err != nil && (isCAR(data) || isBlock(data)):
			return nil, unreadable("the text begins as a presentation, but is cut off or has a stray character: %v", err)
		case err != nil:
		case isCAR(data):
			return readCAR(inputOf(data), r.options.Limits)
		case isBlock(data) || isGzip(data) || isContainer(data) || isInlineCAR(data) || startsAsText(data):
			r.wrappings--
			return r.readDecoded(data)
		}
	}
	return nil, errNoPresentation
}

var toURLAlphabet = strings.NewReplacer("+", "-", "/", "_")

func urlAlphabet(word string) string { return toURLAlphabet.Replace(strings.TrimRight(word, "=")) }

func decodeBase64(text string) ([]byte, error) { return base64.RawURLEncoding.DecodeString(text) }

func startsAsText(data []byte) bool {
	text, err := decodeText(data)
	return err == nil && !strings.ContainsFunc(text[:min(len(text), headSize)], func(r rune) bool { return r < ' ' && !isPadding(r) })
}
