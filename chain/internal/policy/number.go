package policy

// Numbers are kept as text, and are compared by value. Reading a float can take a thousand times as long as
// comparing it, so an evaluation reads each once, and is charged for the worst that its spelling could cost.

import (
	"cmp"
	"math/big"
	"strconv"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// compareNumbers never rounds an integer to a float, which would make neighbours above 2^53 equal.
func (e *evaluation) compareNumbers(a, b value.Value) int {
	const longestSmall = 18 // digits that fit 64 bits
	if len(a.Text) <= longestSmall && len(b.Text) <= longestSmall && a.IsInt() && b.IsInt() {
		x, _ := strconv.ParseInt(a.Text, 10, 64)
		y, _ := strconv.ParseInt(b.Text, 10, 64)
		return cmp.Compare(x, y)
	}
	if !e.meter(16*stepCost + stepCost*(len(a.Text)+len(b.Text))) {
		return 0
	}
	return e.number(a).Cmp(e.number(b))
}

func (e *evaluation) number(v value.Value) *big.Float {
	if known := e.numbers[v.Text]; known != nil {
		return known
	}
	if !e.meter(readingCost(v.Text)) {
		return new(big.Float)
	}
	if e.numbers == nil {
		e.numbers = map[string]*big.Float{}
	}
	number := toBigFloat(v)
	e.numbers[v.Text] = number
	return number
}

// readingCost covers strconv's slow path, which it takes for subnormal floats, for those just out of range and
// for those halfway between two others. That path is quadratic in the digits of the number when written out.
func readingCost(text string) int {
	const longestDecimal = 1100 // strconv keeps 800 digits, and gives up on an exponent far beyond 300
	digits := min(len(text), longestDecimal)
	if at := strings.IndexAny(text, "eE"); at >= 0 {
		exponent, _ := strconv.ParseInt(text[at+1:], 10, 16) // out of range, it is the nearest that fits
		digits = min(digits+int(max(exponent, -exponent)), longestDecimal)
	}
	return 16*stepCost + digits*digits/8
}

func toBigFloat(number value.Value) *big.Float {
	const longestInt = 400 // beyond any float, and short enough to convert
	if number.IsInt() && len(number.Text) <= longestInt {
		integer, _ := new(big.Int).SetString(number.Text, 10)
		return new(big.Float).SetInt(integer)
	}
	float, _ := strconv.ParseFloat(number.Text, 64) // out of range, it is infinite
	return big.NewFloat(float)
}
