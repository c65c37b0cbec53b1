package caip196

import (
	"encoding/binary"

	"github.com/multiformats/go-varint"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

const (
	varsigCode = 0x34

	sha256Code    = 0x12
	keccak256Code = 0x1b

	contentSignIn        = 0xd510
	contentEIP191        = 0xd51e
	contentEIP191CacaoRS = 0xe191
	contentUCAN          = 0xd001
)

// header is what a varsig says before the signature.
type header struct {
	key           did.KeyType
	hash, content uint64
}

// signInHeaders has the one header for each signature type that this container can hold.
var signInHeaders = map[string]header{
	"eip191":           {did.Secp256k1, keccak256Code, contentEIP191},
	"solana:ed25519":   {did.Ed25519, sha256Code, contentSignIn},
	"tezos:ed25519":    {did.Ed25519, sha256Code, contentSignIn},
	"stacks:secp256k1": {did.Secp256k1, sha256Code, contentSignIn},
}

func readVarsig(data []byte) (h header, signature []byte, err error) {
	next := func() uint64 {
		n, size, failure := varint.FromUvarint(data)
		if data = data[size:]; failure != nil {
			err = failure
		}
		return n
	}
	code := next()
	h.key, h.hash = did.KeyType(next()), next()
	if h.key == did.Ed25519 && (h.hash == contentSignIn || h.hash == contentUCAN) {
		h.hash, h.content = sha256Code, h.hash // Ed25519 may come without the hash code
	} else if h.content = next(); h.content == contentEIP191CacaoRS {
		h.content = contentEIP191
	}
	if err != nil || code != varsigCode {
		return header{}, nil, fault.Malformed.Errorf(`field "s" is not a varsig`)
	}
	return h, data, nil
}

func (h header) with(signature []byte) []byte {
	var data []byte
	for _, n := range []uint64{varsigCode, uint64(h.key), h.hash, h.content} {
		data = binary.AppendUvarint(data, n)
	}
	return append(data, signature...)
}

func (h header) unsupported() error {
	return fault.Unsupported.Errorf("a varsig of key %#x, hash %#x and content %#x is not supported", uint64(h.key), h.hash, h.content)
}
