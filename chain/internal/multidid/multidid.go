// Package multidid converts between DIDs and the bytes that CAIP-196 holds them in.
package multidid

import (
	"encoding/binary"
	"strconv"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/multiformats/go-varint"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

const (
	multididCode = 0x0d1d
	anyMethod    = 0x55
	pkhMethod    = 0xca
)

// Decode returns the DID that data holds.
func Decode(data []byte) (string, error) {
	r := &reader{rest: data}
	if r.varint() != multididCode {
		r.failed = true
	}
	var base string
	if key, rest, isKey := did.CutKey(r.rest); isKey {
		base, r.rest = key.String(), rest
	} else {
		switch method := r.varint(); method {
		case anyMethod:
			base = "did:"
		case pkhMethod:
			base = readAccount(r).String()
		default:
			if !r.failed {
				return "", fault.Malformed.Errorf("the multidid's method %#x is unknown, or its key is cut short", method)
			}
		}
	}
	text := base + string(r.bytes(r.varint()))
	// The URL part must not run on into the key or the address.
	if bare, _ := did.Split(text); r.failed || len(r.rest) > 0 || !did.IsValid(text) || base != "did:" && bare != base {
		return "", fault.Malformed.Errorf("the bytes are not a multidid")
	}
	return text, nil
}

// Encode returns the bytes that Decode turns back into exactly this text.
func Encode(text string) ([]byte, error) {
	if !did.IsValid(text) {
		return nil, fault.Malformed.Errorf("%s is not a DID", fault.Quote(text))
	}
	data := binary.AppendUvarint(nil, multididCode)
	bare, url := did.Split(text)
	if key, err := did.ParseKey(bare); err == nil {
		data = append(data, key.Multicodec()...)
	} else if chain, address, ok := checksummedAccount(bare); ok {
		data = append(binary.AppendUvarint(data, pkhMethod), eip155)
		data = append(binary.AppendUvarint(data, chain), address[:]...)
	} else {
		data, url = append(data, anyMethod), strings.TrimPrefix(text, "did:")
	}
	return append(binary.AppendUvarint(data, uint64(len(url))), url...), nil
}

func checksummedAccount(text string) (chain uint64, address common.Address, ok bool) {
	account, _ := did.ParseAccount(text)
	chain, err := strconv.ParseUint(account.Chain, 10, 63)
	address = common.HexToAddress(account.Address)
	return chain, address, err == nil && text == ethereumAccount(chain, address).String()
}

// reader takes fields from the front of a multidid, and remembers whether one was missing.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) varint() uint64 {
	n, size, err := varint.FromUvarint(r.rest)
	r.rest, r.failed = r.rest[size:], r.failed || err != nil
	return n
}

func (r *reader) bytes(size uint64) []byte {
	if size > uint64(len(r.rest)) {
		r.failed = true
		return nil
	}
	data := r.rest[:size]
	r.rest = r.rest[size:]
	return data
}
