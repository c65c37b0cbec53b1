package multidid

import (
	"encoding/hex"
	"strconv"

	"github.com/btcsuite/btcd/btcutil/bech32"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain/internal/did"
)

// The did:pkh namespaces that cacao-rs numbers. Only eip155 is written this way.
const (
	bip122 = 1 + iota
	eip155
	cosmos
	starknet
)

func readAccount(r *reader) did.Account {
	switch r.varint() {
	case eip155:
		return ethereumAccount(r.varint(), common.BytesToAddress(r.bytes(common.AddressLength)))
	case bip122:
		return did.Account{Namespace: "bip122", Chain: hex.EncodeToString(r.bytes(16)), Address: base58.Encode(r.bytes(25))}
	case cosmos:
		chain := string(r.bytes(r.varint()))
		address, err := bech32.EncodeFromBase256("cosmos", r.bytes(r.varint()))
		r.failed = r.failed || err != nil
		return did.Account{Namespace: "cosmos", Chain: chain, Address: address}
	case starknet:
		return did.Account{Namespace: "starknet", Chain: string(r.bytes(r.varint())), Address: mixedCaseHex(r.bytes(32))}
	}
	r.failed = true
	return did.Account{}
}

func ethereumAccount(chain uint64, address common.Address) did.Account {
	return did.Account{Namespace: "eip155", Chain: strconv.FormatUint(chain, 10), Address: address.Hex()}
}

// mixedCaseHex applies EIP-55's letter case to a 32-byte address.
func mixedCaseHex(address []byte) string {
	digits := hex.AppendEncode(nil, address)
	hash := hex.EncodeToString(crypto.Keccak256(digits))
	for i, digit := range digits {
		if digit >= 'a' && hash[i] >= '8' {
			digits[i] -= 'a' - 'A'
		}
	}
	return "0x" + string(digits)
}
