package policy

import (
	"math"
	"strings"
)

// pattern is the literal runs between a pattern's wildcards.
type pattern []string

func parsePattern(text string) (runs pattern) {
	var run []byte
	for i := 0; i < len(text); i++ {
		switch {
		case strings.HasPrefix(text[i:], `\*`):
			run, i = append(run, '*'), i+1
		case text[i] != '*':
			run = append(run, text[i])
		case len(run) > 0 || runs == nil: // two stars are one
			runs, run = append(runs, string(run)), run[:0]
		}
	}
	return append(runs, string(run))
}

// matches takes each run at its first place, which leaves the most room for the rest. So it never goes back.
func (p pattern) matches(text string, meter Meter) bool {
	if !meter(stepCost*len(p) + 4*len(text)) {
		return false
	}
	if len(p) == 1 {
		return text == p[0]
	}
	rest, isMatch := strings.CutPrefix(text, p[0])
	for i := 1; i < len(p)-1 && isMatch; i++ {
		if !meter(searchingCost(rest, p[i])) {
			return false
		}
		_, rest, isMatch = strings.Cut(rest, p[i])
	}
	return isMatch && strings.HasSuffix(rest, p[len(p)-1])
}

// searchingCost is what finding a run may cost beyond reading the text. A short run is found in linear time.
// A long one can be made to be compared nearly in full at every place, though many bytes at a time.
func searchingCost(text, run string) int {
	const longestShort, bytesAtATime = 64, 64
	if len(run) <= longestShort || len(run) > len(text) {
		return 0
	}
	places := int64(len(text) - len(run) + 1)
	return int(min(places*int64(len(run))/bytesAtATime, math.MaxInt32))
}
