package chain

import "unicode/utf8"

// A token states a resource once for all its abilities, and a listing repeats it for each. So a listing is
// held to the token's size, and the tip's traced grants to so many times the limit on a block.
const (
	listedPerByte, listedAtLeast = 16, 4 << 10
	tracedPerBlock               = 8
	grantFraming                 = 48 // its field names and marks in JSON
)

// ListedGrants returns as many of the token's grants as fit in a listing, which is all of any real token's,
// and how many are left out.
func (t *Token) ListedGrants() (listed []Grant, omitted int) {
	room := listedAtLeast + listedPerByte*len(t.Data)
	for i, grant := range t.Grants {
		room -= grantFraming + escapedSize(grant.Resource) + escapedSize(grant.Ability)
		for _, caveat := range grant.Caveats {
			room -= len(caveat)
		}
		if room < 0 {
			return t.Grants[:i:i], len(t.Grants) - i
		}
	}
	return t.Grants, 0
}

// escapedSize is no less than a text's size in JSON.
func escapedSize(text string) int {
	size := len(text)
	for i := range len(text) {
		switch c := text[i]; {
		case c < ' ' || c == '<' || c == '>' || c == '&' || c == 0x7f:
			size += len(`\u0000`) - 1
		case c == '"' || c == '\\' || c >= utf8.RuneSelf:
			size += 2
		}
	}
	return size
}
