package ethrpc

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/ethereum/go-ethereum/rpc"
)

// Clients agree on no code for a failed execution: zkSync gives 3 to requests that it never ran, and
// go-ethereum gives -32000 to halts and to its own failures alike. So their words decide, each written
// here as lettersOf leaves it.
var (
	// After one of these the contract's own text follows, which may say anything.
	revertOpenings = []string{"executionreverted", "reverted", "vmexceptionwhileprocessingtransactionrevert"}

	// Another endpoint, or this one later, may get past these.
	endpointFailures = []string{
		"outofgas", "gasrequiredexceeds", "gaslimit", "timeout", "timedout", "missingtrienode", "ratelimit",
		"notactivated", // the endpoint may be set to an older fork than its chain
	}

	// Code that ends in one of these does so at every endpoint.
	halts = []string{
		"revert",
		"invalidopcode", "invalidfeopcode", "opcodenotfound", "badinstruction", "designatedinvalid",
		"invalidjump", "badjumpdestination",
		"stackunderflow", "stacklimitreached", "stackoverflow", "outofstack",
		"returndataoutofbounds", "outofoffset",
		"writeprotection", "staticcallviolation", "statechangeduringstaticcall", "callnotallowedinsidestatic", "illegalstatechange",
	}
)

// isContractsRefusal tells the contract's own "no" from the endpoint's failure to ask it. Unknown words
// count as a failure, which leaves the question open.
func isContractsRefusal(err error) bool {
	const executionError, limitExceeded = 3, -32005
	failure, ok := errors.AsType[rpc.Error](err)
	if !ok || failure.ErrorCode() == limitExceeded {
		return false
	}
	detail := detailOf(err)
	said := []string{strings.TrimPrefix(lettersOf(failure.Error()), "error"), lettersOf(detail)}
	switch {
	case anyMatch(said, revertOpenings, strings.HasPrefix):
		return true
	case anyMatch(said, endpointFailures, strings.Contains):
		return false
	}
	returnedData := strings.HasPrefix(detail, "0x") && len(detail) > len("0x")
	return anyMatch(said, halts, strings.Contains) || failure.ErrorCode() == executionError && returnedData
}

// detailOf returns the text in an error's data, where Nethermind names the halt and proxies nest the error
// that they got. Field names and echoed requests are left out, since they say nothing of the outcome.
func detailOf(err error) string {
	detailed, ok := errors.AsType[rpc.DataError](err)
	if !ok {
		return ""
	}
	if text, ok := detailed.ErrorData().(string); ok {
		return text
	}
	var nested struct {
		Message       string
		OriginalError struct{ Message string }
	}
	encoded, _ := json.Marshal(detailed.ErrorData()) // it was decoded from JSON
	_ = json.Unmarshal(encoded, &nested)             // any other shape has no text
	return nested.Message + nested.OriginalError.Message
}

// lettersOf makes "stack underflow", "StackUnderflow" and "STACK_UNDERFLOW" the same.
func lettersOf(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, text)
}

func anyMatch(texts, signs []string, matches func(text, sign string) bool) bool {
	return slices.ContainsFunc(texts, func(text string) bool {
		return slices.ContainsFunc(signs, func(sign string) bool { return matches(text, sign) })
	})
}
