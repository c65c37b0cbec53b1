package ucan

import (
	"strconv"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// rounding says which way a fraction of a second goes. Each narrows a token's window.
type rounding bool

const down, up rounding = false, true

func readTime(schema *value.Schema, field value.Value, round rounding) *time.Time {
	if field.Kind == value.Absent {
		return nil
	}
	whole, hasFraction, ok := splitNumber(schema.Need(field, value.Number).Text)
	if !ok {
		schema.Failf("field %q is %s; expected seconds that fit 64 bits", field.Key, fault.Quote(field.Text))
	}
	const farthest = 1 << 60 // beyond this, time.Time wraps around
	whole = min(max(whole, -farthest), farthest)
	switch isNegative := strings.HasPrefix(field.Text, "-"); {
	case hasFraction && round == up && !isNegative:
		whole++
	case hasFraction && round == down && isNegative:
		whole--
	}
	return new(time.Unix(whole, 0).UTC())
}

// splitNumber returns a JSON number's integer part. It works on the digits, since a float would round them.
func splitNumber(text string) (whole int64, hasFraction, ok bool) {
	if whole, err := strconv.ParseInt(text, 10, 64); err == nil {
		return whole, false, true
	}
	mantissa, exponent, hasExponent := strings.Cut(strings.ToLower(text), "e")
	shift, err := strconv.ParseInt(exponent, 10, 16)
	if hasExponent && err != nil {
		return 0, false, false
	}
	unsigned := strings.TrimPrefix(mantissa, "-")
	before, after, _ := strings.Cut(unsigned, ".")
	digits := strings.TrimLeft(before+after, "0")
	point := len(digits) - len(after) + int(shift)
	const mostDigits = 19
	if digits == "" || point <= 0 || point > mostDigits {
		return 0, digits != "", unsigned != "" && (digits == "" || point <= 0)
	}
	digits += strings.Repeat("0", max(point-len(digits), 0))
	whole, err = strconv.ParseInt(mantissa[:len(mantissa)-len(unsigned)]+digits[:point], 10, 64)
	return whole, strings.Trim(digits[point:], "0") != "", err == nil
}
