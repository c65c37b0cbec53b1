package chain

import "github.com/cacaonode/cacaonode/chain/internal/did"

// Principal returns the form in which DIDs are compared (rule 7): without a fragment, with an Ethereum
// address in lower case, and with a chain named by its reference alone, without leading zeros if it is a number.
func Principal(id string) string { return did.Principal(id) }

// ExpandAddress returns the account on chain 1 for a bare Ethereum address, and any other text as it is.
func ExpandAddress(text string) string {
	if account := (did.Account{Namespace: "eip155", Chain: "1", Address: text}); account.IsEthereum() {
		return account.String()
	}
	return text
}

// IsDID reports whether text is a DID or DID URL by its syntax.
func IsDID(text string) bool { return did.IsValid(text) }
