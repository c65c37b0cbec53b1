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

// MimicsDagJSON reports whether v holds a map that, once written as dag-json, would be read as a link or bytes.
func MimicsDagJSON(v Value) bool {
	_, ok := linkOrBytesIn(v)
	return ok || slices.ContainsFunc(v.Items, MimicsDagJSON)
}

func linkOrBytesIn(v Value) (_ Value, ok bool) {
	const longestCID = 256 // base58 takes quadratic time
	if len(v.Items) != 1 {
		return Value{}, false
	}
	special := v.Get("/")
	if special.Kind == String && len(special.Text) <= longestCID {
		c, err := cid.Decode(special.Text)
		return OfLink(c), err == nil
	}
	if encoded := special.Get("bytes"); len(special.Items) == 1 && encoded.Kind == String {
		data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded.Text, "="))
		return OfBytes(data), err == nil
	}
	return Value{}, false
}
