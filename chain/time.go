package chain

import (
	"fmt"
	"time"
)

func formatTime(t *time.Time) string { return clampTime(t).UTC().Format(time.RFC3339Nano) }

// formatDuration rounds a duration down to its largest unit.
func formatDuration(d time.Duration) string {
	const day, year = 24 * time.Hour, 365 * 24 * time.Hour
	if d > 200*year { // a Duration stops at 292
		return "centuries"
	}
	count, unit := d/time.Second, "second"
	for _, larger := range []struct {
		size time.Duration
		name string
	}{{time.Minute, "minute"}, {time.Hour, "hour"}, {day, "day"}, {year, "year"}} {
		if d >= larger.size {
			count, unit = d/larger.size, larger.name
		}
	}
	if count == 1 {
		return "1 " + unit
	}
	return fmt.Sprintf("%d %ss", int64(count), unit)
}

// clampTime clamps a time to the years that RFC 3339 can write.
func clampTime(t *time.Time) *time.Time {
	first, last := time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC), time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
	switch {
	case t == nil:
		return nil
	case t.Before(first):
		return new(first)
	case t.After(last):
		return new(last)
	}
	return t
}
