package siwx

import (
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// SecondsLayout is an RFC 3339 time up to the whole second.
const SecondsLayout = "2006-01-02T15:04:05"

// ParseTime reads RFC 3339 exactly. time.Parse alone takes a comma, a one-digit hour and an offset
// of 24 hours, and refuses lower case and a leap second.
func ParseTime(text string) (time.Time, error) {
	upper := strings.ToUpper(text)
	if len(upper) == len(text) && len(upper) > len(SecondsLayout) && fits(upper[:len(SecondsLayout)], "0000-00-00T00:00:00") {
		var leap time.Duration
		if upper[17:19] == "60" {
			upper, leap = upper[:17]+"59"+upper[19:], time.Second
		}
		if _, ok := Offset(upper[len(SecondsLayout):]); ok {
			if t, err := time.Parse(time.RFC3339Nano, upper); err == nil {
				return t.Add(leap).UTC(), nil
			}
		}
	}
	return time.Time{}, fault.Malformed.Errorf("%s is not an RFC 3339 time, such as 2026-01-31T09:00:00Z", fault.Quote(text))
}

// Offset reads the text after a time's seconds, such as ".481+03:00", and returns its zone in seconds.
func Offset(suffix string) (seconds int, ok bool) {
	if fraction, has := strings.CutPrefix(suffix, "."); has {
		if suffix = strings.TrimLeft(fraction, "0123456789"); suffix == fraction {
			return 0, false
		}
	}
	if suffix == "Z" || suffix == "z" {
		return 0, true
	}
	if !fits(suffix, "+00:00") && !fits(suffix, "-00:00") || suffix[1:3] > "23" || suffix[4:] > "59" {
		return 0, false
	}
	number := func(at int) int { return int(suffix[at]-'0')*10 + int(suffix[at+1]-'0') }
	seconds = number(1)*3600 + number(4)*60
	if suffix[0] == '-' {
		seconds = -seconds
	}
	return seconds, true
}

// fits reports whether text matches a shape in which 0 stands for any digit.
func fits(text, shape string) bool {
	if len(text) != len(shape) {
		return false
	}
	for i := range len(shape) {
		if c := text[i]; c != shape[i] && (shape[i] != '0' || c < '0' || c > '9') {
			return false
		}
	}
	return true
}
