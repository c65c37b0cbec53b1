package did

import (
	"encoding/asn1"
	"encoding/binary"
	"strings"

	"github.com/mr-tron/base58"
	"github.com/multiformats/go-varint"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// KeyType is the multicodec of a public key.
type KeyType uint64

// The key types that can sign a token.
const (
	Ed25519   KeyType = 0xed
	Secp256k1 KeyType = 0xe7
	P256      KeyType = 0x1200
	RSA       KeyType = 0x1205
)

// keySizes also lists the types that can only be an audience. An RSA key states its own size.
var keySizes = map[KeyType]int{
	Ed25519: 32, Secp256k1: 33, P256: 33,
	0xec: 32, 0x1201: 49, 0x1202: 67, // X25519, P-384, P-521
	0xea: 48, 0xeb: 96, 0xee: 144, // BLS12-381
}

// Key is the public key inside a did:key.
type Key struct {
	Type  KeyType
	Bytes []byte
}

// IsKey reports whether did uses the did:key method.
func IsKey(did string) bool { return strings.HasPrefix(did, keyPrefix) }

// ParseKey decodes a did:key, with or without a fragment.
func ParseKey(did string) (Key, error) {
	bare, _, _ := strings.Cut(did, "#")
	if encoded, ok := strings.CutPrefix(bare, keyPrefix+"z"); ok {
		if data, err := base58.Decode(encoded); err == nil {
			if key, rest, ok := CutKey(data); ok && len(rest) == 0 {
				return key, nil
			}
		}
	}
	return Key{}, fault.Malformed.Errorf("%s is not a did:key that decodes to a public key", fault.Quote(did))
}

// CutKey reads a multicodec and its key from the start of data.
func CutKey(data []byte) (key Key, rest []byte, ok bool) {
	code, read, err := varint.FromUvarint(data)
	if err != nil {
		return Key{}, nil, false
	}
	data = data[read:]
	size := keySizes[KeyType(code)]
	if KeyType(code) == RSA {
		var der asn1.RawValue
		if _, err := asn1.Unmarshal(data, &der); err == nil {
			size = len(der.FullBytes)
		}
	}
	if size == 0 || size > len(data) {
		return Key{}, nil, false
	}
	return Key{KeyType(code), data[:size]}, data[size:], true
}

// Multicodec returns the key after its type code.
func (k Key) Multicodec() []byte {
	return append(binary.AppendUvarint(make([]byte, 0, 2+len(k.Bytes)), uint64(k.Type)), k.Bytes...)
}

func (k Key) String() string { return keyPrefix + "z" + base58.Encode(k.Multicodec()) }
