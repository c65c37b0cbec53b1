package wrapper

// Under a key that means the signer, a value is the signer, another account, or no account at all, such as a street.
// Only the second does harm. Accounts are told by their shapes, on any network, since a backend may serve several.

import (
	"bytes"
	"crypto/sha256"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/btcsuite/btcd/btcutil/bech32"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain/internal/base58check"
	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/suite/stacks"
	"github.com/cacaonode/cacaonode/chain/internal/suite/tezos"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// identity is whom a value names. Of two readings of one text, the greater counts.
type identity int

const (
	nobody identity = iota
	another
	signer
)

const (
	ed25519KeySize = 32
	longestAccount = 160 // a secp256k1 key in hex has 132 characters
	mostEscapings  = 4   // how many times over a word may be percent-encoded
)

var (
	stacksAddress = regexp.MustCompile(`(?i)^S[PTMN][0-9A-HJKMNP-TV-Z]{37,39}$`)
	accountName   = regexp.MustCompile(`(?i)^[^@/]+\.(eth|sol|tez|btc)$`)
	// A machine's or a mailbox's address is often posted as a hash.
	contactKey = regexp.MustCompile(`^(client|remote|source|user|hashed)?(ip|ipv4|ipv6|mac|email)address(es)?$`)
)

func meansSigner(name string) bool {
	return name == "account" || name == "publickey" || meansAddress(name) || mayListAccounts(name)
}

func meansAddress(name string) bool {
	return strings.HasSuffix(name, "address") || strings.HasSuffix(name, "addresses")
}

// mayListAccounts is true of a key under which a wallet lists all its accounts, with the one in use first.
func mayListAccounts(name string) bool {
	return name == "accounts" || name == "signer" || name == "signers" || strings.HasSuffix(name, "addresses")
}

// checkSigner is for one value at or below a key that means the signer. Its error does not quote the value, since a
// wallet's object may hold a secret key.
func (c *checker) checkSigner(v value.Value, at place) error {
	v = asBytes(v)
	switch {
	case v.Kind == value.Bytes && len(v.Text) == ed25519KeySize && meansAddress(at.name):
		return c.accept(max(c.identifyBytes([]byte(v.Text)), another), at)
	case v.Kind == value.Bytes:
		return c.accept(c.identifyBytes([]byte(v.Text)), at)
	case v.Kind >= value.List || v.IsNil() || isJSON(v.Text): // what it holds is visited next
		return nil
	default:
		return c.checkWords(v.Text, at, mostEscapings)
	}
}

// checkWords checks each account in a text, after undoing its percent-encoding up to the given number of times.
func (c *checker) checkWords(text string, at place, escapings int) error {
	if c.mustBeSigner(text, at) {
		return c.accept(max(c.identify(text), another), at)
	}
	for word := range strings.FieldsFuncSeq(text, separatesAccounts) {
		var err error
		switch {
		case !meansSigner(at.name) && isLabel(word), isHash(word, at):
		case !percentEscapes.MatchString(word):
			err = c.accept(c.identify(word), at)
		case escapings == 0:
			err = encodedTooOften(at.key)
		default:
			err = c.checkWords(unescape(word), at, escapings-1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// accept refuses another account, and counts the signer.
func (c *checker) accept(who identity, at place) error {
	switch who {
	case another:
		return fault.Malformed.Errorf("the unsigned field %s names another account than the sign-in does",
			fault.Quote(at.signerKey))
	case signer:
		c.mentions++
		return c.countRepeat()
	}
	return nil
}

// isHash is true of a hash or an id that only has an account's size. Hex without "0x" is an account only if its own key
// says so: "account" does, but "id" below it does not, and nor does "ipAddress".
func isHash(word string, at place) bool {
	isContact := contactKey.MatchString(at.name)
	if strings.HasPrefix(word, "0x") || strings.HasPrefix(word, "0X") || meansSigner(at.name) && !isContact {
		return false
	}
	size := len(fromHex(word))
	isBase64 := len(fromBase64(word)) == sha256.Size && len(fromBase58(word)) != ed25519KeySize
	return size == common.AddressLength || size == sha256.Size || isContact && isBase64
}

// isLabel is true of what a wallet's account object shows beside the address: a name, or the link to a picture.
func isLabel(word string) bool {
	isLink := strings.Contains(word, ":") && strings.Contains(word, "/") && !strings.HasPrefix(word, "did:")
	return isLink || accountName.MatchString(word)
}

func separatesAccounts(r rune) bool {
	return unicode.IsSpace(r) || !unicode.IsGraphic(r) || strings.ContainsRune(`,;"'<>()[]`, r)
}

// mustBeSigner is true of a word that a backend would take for an account by its key alone: any where login forms put
// the address, and under another address key, 32 bytes or hex of any length, which some libraries pad.
func (c *checker) mustBeSigner(text string, at place) bool {
	if strings.ContainsFunc(text, separatesAccounts) {
		return false
	}
	isSolanaKey := at.name == "publickey" && c.account.Namespace == "solana"
	if at.depth == 1 && (at.name == "address" || at.name == "walletaddress" || isSolanaKey) {
		return true
	}
	if !meansAddress(at.name) || isHash(text, at) {
		return false
	}
	return strings.HasPrefix(text, "0x") ||
		len(fromHex(text)) == ed25519KeySize || len(fromBase64(text)) == ed25519KeySize
}

// identify also takes an account in CAIP-10's spelling, or as a DID.
func (c *checker) identify(word string) identity {
	if !strings.Contains(word, ":") {
		return c.identifyAddress(word)
	}
	id := word
	isDID := strings.HasPrefix(word, "did:")
	if !isDID {
		id = "did:pkh:" + word
	}
	if !strings.Contains(id, "#") && did.Principal(id) == c.principal {
		return signer
	}
	parts := strings.FieldsFunc(word, func(r rune) bool { return strings.ContainsRune(":@#?/", r) })
	if isDID || slices.ContainsFunc(parts, func(part string) bool { return c.identifyAddress(part) != nobody }) {
		return another // if only by its chain
	}
	return nobody
}

func (c *checker) identifyAddress(word string) identity {
	switch {
	case word == "" || len(word) > longestAccount:
		return nobody
	case word == c.account.Address:
		return signer
	}
	who := c.identifyBytes(fromHex(word))
	if data := fromBase64(word); len(data) != common.AddressLength { // many other names have that length
		who = max(who, c.identifyBytes(data))
	}
	data := fromBase58(word)
	if key, isKey := tezos.ParseKey(word); isKey {
		who = max(who, c.identifyBytes(key))
	}
	_, _, _, notBech32 := bech32.DecodeGeneric(word)
	isAccount := len(data) == ed25519KeySize || hasChecksum(data) || notBech32 == nil
	if isAccount || stacksAddress.MatchString(word) || accountName.MatchString(word) {
		who = max(who, another)
	}
	return who
}

// hasChecksum is true of Bitcoin's and Tezos's addresses and keys.
func hasChecksum(data []byte) bool {
	end := len(data) - 4
	return end > 0 && bytes.Equal(data[end:], base58check.Checksum(data[:end]))
}

// identifyBytes takes an Ethereum address or a public key. Any 32 bytes could be an Ed25519 key, and a session's key or
// a hash has that size too, so they count only beside a signer with such a key.
func (c *checker) identifyBytes(data []byte) identity {
	var addresses []string
	switch {
	case len(data) == common.AddressLength:
		addresses = []string{common.Address(data).Hex()}
	case len(data) == ed25519KeySize && (c.account.Namespace == "solana" || c.account.Namespace == "tezos"):
		addresses = []string{base58.Encode(data), tezos.Address(data)}
	default:
		addresses = addressesOfSecp256k1(data)
	}
	for _, address := range addresses {
		if address == c.account.Address || c.account.IsEthereum() && strings.EqualFold(address, c.account.Address) {
			return signer
		}
	}
	if addresses == nil {
		return nobody
	}
	return another
}

// addressesOfSecp256k1 returns nil unless data is a point of that curve.
func addressesOfSecp256k1(data []byte) []string {
	const compressedSize, bareSize, uncompressedTag = 33, 64, 4
	parse := crypto.UnmarshalPubkey
	switch len(data) {
	case compressedSize:
		parse = crypto.DecompressPubkey
	case bareSize:
		data = append([]byte{uncompressedTag}, data...)
	case bareSize + 1:
	default:
		return nil
	}
	key, err := parse(data)
	if err != nil {
		return nil
	}
	return append(stacks.Addresses(crypto.CompressPubkey(key)), crypto.PubkeyToAddress(*key).Hex())
}
