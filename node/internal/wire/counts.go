package wire

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/cacaonode/cacaonode/node"
)

// countsFormat is a dictionary of RFC 9651.
const countsFormat = "tokens=%d, tips=%d, revocations=%d, pending=%d"

// FormatCounts gives the value of [CountsHeader].
func FormatCounts(c node.Counts) string {
	return fmt.Sprintf(countsFormat, c.Tokens, c.Tips, c.Revocations, c.Pending)
}

// CountsIn reads [CountsHeader], which a daemon of an earlier release does not send.
func CountsIn(header http.Header) (c node.Counts, found bool) {
	_, err := fmt.Sscanf(header.Get(CountsHeader), countsFormat, &c.Tokens, &c.Tips, &c.Revocations, &c.Pending)
	return c, err == nil
}

// SetWarning sets [WarningHeader], unless the warning is empty.
func SetWarning(header http.Header, warning string) {
	if warning != "" {
		header.Set(WarningHeader, strconv.QuoteToASCII(warning))
	}
}

// WarningIn reads [WarningHeader].
func WarningIn(header http.Header) string {
	warning, _ := strconv.Unquote(header.Get(WarningHeader)) // empty if absent
	return warning
}
