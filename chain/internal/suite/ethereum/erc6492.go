package ethereum

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

var wrappedSuffix = bytes.Repeat([]byte{0x64, 0x92}, 16)

// deployment is the factory call that would create a wallet.
type deployment struct {
	factory  common.Address
	calldata []byte
}

// unwrap splits abi.encode(factory, calldata, signature) from an ERC-6492 signature. Any other
// signature comes back as it is.
func unwrap(signature []byte) (*deployment, []byte, error) {
	encoded, wrapped := bytes.CutSuffix(signature, wrappedSuffix)
	if !wrapped {
		return nil, signature, nil
	}
	calldata, hasCalldata := dynamicBytes(encoded, 1)
	inner, hasInner := dynamicBytes(encoded, 2)
	if !hasCalldata || !hasInner {
		return nil, nil, fault.Malformed.Errorf("the ERC-6492 signature is not abi.encode(factory, calldata, signature)")
	}
	return &deployment{common.BytesToAddress(encoded[:wordSize]), calldata}, inner, nil
}

// dynamicBytes reads the ABI argument of type bytes at a position.
func dynamicBytes(encoded []byte, position int) ([]byte, bool) {
	start, hasStart := sizeAt(encoded, position*wordSize)
	length, hasLength := sizeAt(encoded, start)
	if start += wordSize; !hasStart || !hasLength || length > len(encoded)-start {
		return nil, false
	}
	return encoded[start : start+length], true
}

// sizeAt reads a word that is an offset or length within encoded.
func sizeAt(encoded []byte, at int) (int, bool) {
	if at+wordSize > len(encoded) {
		return 0, false
	}
	n := binary.BigEndian.Uint64(encoded[at+wordSize-8:])
	if n > uint64(len(encoded)) || !bytes.Equal(encoded[at:at+wordSize], word(int(n))) {
		return 0, false
	}
	return int(n), true
}

// The EVM instructions that the program below uses. All are older than any chain in use.
const (
	opMul, opGT, opEq, opAnd                = 0x02, 0x11, 0x14, 0x16
	opCodeCopy, opReturnDataSize            = 0x39, 0x3d
	opPop, opMLoad, opMStore, opGas, opPush = 0x50, 0x51, 0x52, 0x5a, 0x5f
	opCall, opReturn, opStaticCall          = 0xf1, 0xf3, 0xfa
)

// deployAndAsk returns creation code that calls the factory, then puts the question to the wallet. It
// returns the magic word if the wallet does, and zero otherwise. Run through eth_call it changes
// nothing and needs no helper contract. The factory may fail, as it does once the wallet exists.
func (d *deployment) deployAndAsk(wallet common.Address, question []byte) []byte {
	push := func(data []byte) []byte { return append([]byte{opPush + byte(len(data))}, data...) }
	number := func(n int) []byte { return push(word(n)[wordSize-4:]) }
	yes := push(common.RightPadBytes(magic, wordSize))
	// Memory holds the answer's word, then the factory's calldata, then the question.
	calldataAt, questionAt := wordSize, wordSize+len(d.calldata)
	program := func(size int) []byte {
		return slices.Concat(
			number(len(d.calldata)+len(question)), number(size), number(calldataAt), []byte{opCodeCopy},
			number(0), number(0), number(len(d.calldata)), number(calldataAt), number(0), push(d.factory[:]),
			[]byte{opGas, opCall, opPop},
			number(wordSize), number(0), number(len(question)), number(questionAt), push(wallet[:]),
			[]byte{opGas, opStaticCall},
			number(wordSize-1), []byte{opReturnDataSize, opGT, opAnd},
			number(0), []byte{opMLoad}, yes, []byte{opEq, opAnd},
			yes, []byte{opMul}, number(0), []byte{opMStore},
			number(wordSize), number(0), []byte{opReturn},
		)
	}
	return slices.Concat(program(len(program(0))), d.calldata, question)
}
