package node

import (
	"strconv"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/config"
)

// ParseTime reads RFC 3339, a date (which means midnight UTC) or Unix seconds. It also reads "now",
// a time past such as "2d ago", and a duration from now such as "1w".
func ParseTime(text string) (time.Time, error) {
	if offset, isRelative := offsetFromNow(text); isRelative {
		return time.Now().Add(offset).UTC(), nil
	}
	const shortestUnix, year10000 = 9, 253402300800 // fewer digits are likelier a year, or a date without dashes
	if seconds, err := strconv.ParseInt(text, 10, 64); err == nil && len(text) >= shortestUnix && 0 < seconds && seconds < year10000 {
		return time.Unix(seconds, 0).UTC(), nil
	}
	for _, layout := range []string{time.RFC3339Nano, time.DateOnly} {
		if t, err := time.Parse(layout, strings.ToUpper(text)); err == nil && t.UTC().Year() > 1 && t.UTC().Year() < 10000 {
			return t, nil
		}
	}
	return time.Time{}, badRequest("%q is not a time; write 2026-01-31T09:00:00Z, 2026-01-31, Unix seconds, now, 2d ago, or 1w for a week from now", text)
}

func offsetFromNow(text string) (offset time.Duration, isRelative bool) {
	if text == "now" {
		return 0, true
	}
	duration, isPast := strings.CutSuffix(text, " ago")
	offset, err := ParseDuration(duration)
	if isPast {
		return -offset, err == nil && offset >= 0
	}
	return offset, err == nil && text != "0" // a bare zero is likelier an unset Unix time
}

// ParseDuration reads what [time.ParseDuration] does, and whole days or weeks such as "30d" or "1w".
func ParseDuration(text string) (time.Duration, error) {
	var d config.Duration
	if d.UnmarshalText([]byte(text)) != nil {
		return 0, badRequest("%q is not a duration; write 90s, 12h, 30d or 1w", text)
	}
	return d.Duration, nil
}
