// Package fault is the error that a format or signature suite gives for a token it refuses.
package fault

import (
	"errors"
	"fmt"
	"strconv"
)

// Code is the verdict code that a fault leads to.
type Code string

// The codes that one token can earn without regard to time or its parents.
const (
	Malformed     Code = "malformed"
	Unsupported   Code = "unsupported"
	TooLarge      Code = "too_large"
	BadSignature  Code = "bad_signature"
	RecapMismatch Code = "recap_mismatch"
	NeedsRPC      Code = "needs_rpc"
)

// Error is a code and a sentence for a person.
type Error struct {
	Code    Code
	Message string
}

func (e *Error) Error() string { return e.Message }

// Errorf makes a fault with this code.
func (c Code) Errorf(format string, args ...any) error {
	return &Error{Code: c, Message: fmt.Sprintf(format, args...)}
}

// Of returns err's code. An error that names none means bytes that did not parse.
func Of(err error) Code {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return Malformed
}

// Over is the fault for a passed limit. It names the setting that raises it.
func Over(what string, limit int, setting string) error {
	return TooLarge.Errorf("%s is over the limit of %d (limits.%s)", what, limit, setting)
}

// Quote shows a stranger's text in a message: escaped, and cut if it is long.
func Quote(text string) string {
	const most = 200
	if len(text) > most {
		return strconv.Quote(text[:most]) + "…"
	}
	return strconv.Quote(text)
}
