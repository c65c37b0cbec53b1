package node

import "fmt"

// Counts is how much a bundle, a backup or a store holds.
type Counts struct {
	// Tokens counts them all, with the tips and the revocations.
	Tokens int64 `json:"tokens"`
	Tips   int64 `json:"tips"`
	// Revocations, in a bundle of chains, counts only those that were added after the tips.
	Revocations int64 `json:"revocations"`
	// Pending revocations are kept by a backup. A partial bundle of chains counts those that it leaves out.
	Pending int64 `json:"pending"`
}

// String gives the counts as part of a sentence.
func (c Counts) String() string {
	count := func(n int64, noun string) string {
		if n == 1 {
			return "1 " + noun
		}
		return fmt.Sprintf("%d %ss", n, noun)
	}
	return fmt.Sprintf("%s, %s, %s and %s", count(c.Tokens, "token"), count(c.Tips, "tip"),
		count(c.Revocations, "revocation"), count(c.Pending, "pending revocation"))
}
