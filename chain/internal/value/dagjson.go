package value

import (
	"encoding/base64"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"
)

// FromDagJSON returns v with dag-json's spellings of links and bytes read as those.
func FromDagJSON(v Value) Value {
	const longestCID = 256 // base58 takes quadratic time
	if special := v.Get("/"); len(v.Items) == 1 && special.Kind == String && len(special.Text) <= longestCID {
		if c, err := cid.Decode(special.Text); err == nil {
			return OfLink(c).As(v.Key)
		}
	} else if encoded := special.Get("bytes"); len(v.Items) == 1 && len(special.Items) == 1 && encoded.Kind == String {
		if data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded.Text, "=")); err == nil {
			return OfBytes(data).As(v.Key)
		}
	}
	v.Items = slices.Clone(v.Items)
	for i, item := range v.Items {
		v.Items[i] = FromDagJSON(item)
	}
	return v
}
