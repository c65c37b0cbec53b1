package value

import (
	"encoding/base64"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"
)

// FromDagJSON returns v with dag-json's spellings of links and bytes read as those.
func FromDagJSON(v Value) Value {
	if spelled, ok := linkOrBytesIn(v); ok {
		return spelled.As(v.Key)
	}
	v.Items = slices.Clone(v.Items)
	for i, item := range v.Items {
		v.Items[i] = FromDagJSON(item)
	}
	return v
}

// longestCID is the longest text that is read as a link, since base58 takes quadratic time.
const longestCID = 256

// IsAmbiguousInDagJSON reports whether v, once written as dag-json, might be read as another value. It then
// holds a map that spells a link or bytes, or a link that is too long to read back.
func IsAmbiguousInDagJSON(v Value) bool {
	const longestLink = longestCID / 2 // in bytes, which fit that text in base32
	_, isSpelled := linkOrBytesIn(v)
	mayBeLongLink := len(v.Items) == 1 && v.Get("/").Kind == String && len(v.Items[0].Text) > longestCID
	return isSpelled || mayBeLongLink || v.Kind == Link && len(v.Text) > longestLink || slices.ContainsFunc(v.Items, IsAmbiguousInDagJSON)
}

func linkOrBytesIn(v Value) (_ Value, ok bool) {
	if special := v.Get("/"); len(v.Items) == 1 && special.Kind == String && len(special.Text) <= longestCID {
		c, err := cid.Decode(special.Text)
		return OfLink(c), err == nil
	}
	return BytesIn(v)
}

// BytesIn reads dag-json's {"/": {"bytes": …}}.
func BytesIn(v Value) (_ Value, ok bool) {
	special := v.Get("/")
	if encoded := special.Get("bytes"); len(v.Items) == 1 && len(special.Items) == 1 && encoded.Kind == String {
		data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded.Text, "="))
		return OfBytes(data), err == nil
	}
	return Value{}, false
}
