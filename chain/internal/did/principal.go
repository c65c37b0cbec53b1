package did

// A signer chooses how its own DID is spelled, so one account has many. This file gives the one spelling in which
// accounts are compared, and the one under which revocations are filed.

import "strings"

// Principal is the form in which DIDs are compared (rule 7): no fragment, an eip155 address in lower case, and an
// account's chain as [Account.Reference] gives it. Text that is no DID, such as a sign-in's URL, is returned unchanged.
func Principal(did string) string {
	did = InRevocations(did)
	account, ok := ParseAccount(did)
	if !ok {
		return did
	}
	reference := account.Reference()
	if reference == account.Chain {
		return did
	}
	account.Chain = reference
	return account.String()
}

// InRevocations is the form of an issuer in the key of a revocation (rule 16). Stores and peers hold those keys, so it
// must never change. It need not join the spellings of a chain: the signed bytes fix which one a token has.
func InRevocations(did string) string {
	if !strings.HasPrefix(did, "did:") {
		return did
	}
	did, _, _ = strings.Cut(did, "#")
	if account, ok := ParseAccount(did); ok && account.IsEthereum() {
		return did[:len(did)-len(account.Address)] + strings.ToLower(account.Address)
	}
	return did
}

// Reference names the account's chain without the namespace that some wallets write before it, and without leading
// zeros where chains are numbered.
func (a Account) Reference() string {
	switch a.Namespace {
	case "eip155":
		return withoutLeadingZeros(a.Chain)
	case "stacks":
		return withoutLeadingZeros(a.chainWithoutNamespace())
	case "solana", "tezos":
		return a.chainWithoutNamespace()
	}
	return a.Chain
}

func (a Account) chainWithoutNamespace() string {
	prefix := a.Namespace + ":"
	chain := a.Chain
	for strings.HasPrefix(chain, prefix) {
		chain = chain[len(prefix):]
	}
	if chain == "" {
		return a.Chain
	}
	return chain
}

func withoutLeadingZeros(number string) string {
	if !all(number, isDigit) {
		return number
	}
	for len(number) > 1 && number[0] == '0' {
		number = number[1:]
	}
	return number
}

// Plain names a Solana account's chain by its reference alone, as a verdict's issuer does.
func Plain(did string) string {
	if strings.HasPrefix(did, "did:pkh:solana:solana:") {
		if account, ok := ParseAccount(did); ok {
			account.Chain = account.Reference()
			return account.String()
		}
	}
	return did
}
