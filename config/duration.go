package config

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Duration is written as Go writes one, such as "90s" or "12h", or in whole days or weeks, such as "30d"
// or "1w". It is a struct so that a bare number, whose unit nobody could know, is an error.
type Duration struct{ time.Duration }

var longUnits = map[string]time.Duration{"d": 24 * time.Hour, "w": 7 * 24 * time.Hour}

// UnmarshalText reads a duration.
func (d *Duration) UnmarshalText(text []byte) (err error) {
	for suffix, unit := range longUnits {
		if number, hasUnit := strings.CutSuffix(string(text), suffix); hasUnit {
			if count, err := strconv.ParseUint(number, 10, 16); err == nil && time.Duration(count) <= math.MaxInt64/unit {
				d.Duration = time.Duration(count) * unit
				return nil
			}
		}
	}
	if d.Duration, err = time.ParseDuration(string(text)); err != nil {
		return fmt.Errorf(`%q is not a duration such as "30s", "12h" or "1w"`, text)
	}
	return nil
}

// MarshalText writes what UnmarshalText reads.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }
