// Package did reads decentralized identifiers and says when two name the same principal.
package did

import "strings"

const (
	keyPrefix = "did:key:"
	// EthereumPrefix begins the DID of an account on an EVM chain.
	EthereumPrefix = "did:pkh:eip155:"
)

// Split separates a DID URL into the DID and the path, query and fragment after it.
func Split(url string) (did, rest string) {
	for i := range len(url) {
		if c := url[i]; c == '/' || c == '?' || c == '#' {
			return url[:i], url[i:]
		}
	}
	return url, ""
}

// IsValid reports whether text is a DID or DID URL by its syntax.
func IsValid(text string) bool {
	did, rest := Split(text)
	name, isDID := strings.CutPrefix(did, "did:")
	method, id, _ := strings.Cut(name, ":")
	return isDID && method != "" && id != "" && !strings.HasSuffix(id, ":") &&
		all(method, func(c byte) bool { return isDigit(c) || 'a' <= c && c <= 'z' }) &&
		all(id, func(c byte) bool { return isAlphanumeric(c) || strings.IndexByte(".-_:%", c) >= 0 }) &&
		all(rest, func(c byte) bool { return ' ' < c && c < 0x7f })
}

// Account is a did:pkh: an address on one chain.
type Account struct{ Namespace, Chain, Address string }

// ParseAccount splits a did:pkh. The chain may hold colons, as in Solana's "solana:mainnet".
func ParseAccount(did string) (Account, bool) {
	rest, isPKH := strings.CutPrefix(did, "did:pkh:")
	namespace, rest, _ := strings.Cut(rest, ":")
	last := strings.LastIndexByte(rest, ':')
	if !isPKH || last < 1 || last == len(rest)-1 {
		return Account{}, false
	}
	return Account{namespace, rest[:last], rest[last+1:]}, true
}

func (a Account) String() string { return "did:pkh:" + a.Namespace + ":" + a.Chain + ":" + a.Address }

// IsEthereum reports whether a is a well-formed address on a numbered EVM chain.
func (a Account) IsEthereum() bool {
	digits, prefixed := strings.CutPrefix(a.Address, "0x")
	return a.Namespace == "eip155" && all(a.Chain, isDigit) && prefixed && len(digits) == 40 &&
		all(digits, func(c byte) bool { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' })
}

func all(text string, ok func(byte) bool) bool {
	for i := range len(text) {
		if !ok(text[i]) {
			return false
		}
	}
	return true
}

func isDigit(c byte) bool        { return '0' <= c && c <= '9' }
func isAlphanumeric(c byte) bool { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'z' }
