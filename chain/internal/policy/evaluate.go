package policy

import (
	"cmp"
	"math/big"
	"strconv"

	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// truth is ordered so that "and" is the least of its parts, and "or" the greatest.
type truth int8

const (
	no truth = iota - 1
	unknown
	yes
)

func truthOf(holds bool) truth {
	if holds {
		return yes
	}
	return no
}

// stepCost is what any step is charged, beyond the text that it reads.
const stepCost = 16

// Meter counts work in bytes, and reports whether there is any left.
type Meter func(bytes int) bool

// Unmet returns the place of each statement that is not true of some arguments. Once the meter has run out,
// the answer means nothing.
func (p Policy) Unmet(args value.Value, meter Meter) (places []int) {
	for i := range p {
		if p[i].evaluate(args, meter) != yes {
			places = append(places, i)
		}
	}
	return places
}

func (s *statement) evaluate(subject value.Value, meter Meter) truth {
	if !meter(stepCost) {
		return unknown
	}
	switch s.operator {
	case "not":
		return -s.inner[0].evaluate(subject, meter)
	case "and", "or":
		if len(s.inner) == 0 {
			return yes
		}
		return combine(s.operator == "and", len(s.inner), func(i int) truth { return s.inner[i].evaluate(subject, meter) })
	}
	selected, found := s.selector.apply(subject, meter)
	if !found {
		return unknown
	}
	switch s.operator {
	case "==", "!=":
		return truthOf(Equal(selected, s.operand, meter) == (s.operator == "=="))
	case "like":
		return truthOf(selected.Kind == value.String && s.pattern.matches(selected.Text, meter))
	case "all", "any":
		if selected.Kind != value.List && selected.Kind != value.Map {
			return no
		}
		if !meter(len(selected.Items)) {
			return unknown
		}
		return combine(s.operator == "all", len(selected.Items), func(i int) truth { return s.inner[0].evaluate(selected.Items[i], meter) })
	}
	if selected.Kind != value.Number {
		return no
	}
	order := compareNumbers(selected, s.operand, meter)
	return truthOf(order < 0 && s.operator[0] == '<' || order > 0 && s.operator[0] == '>' || order == 0 && len(s.operator) == 2)
}

func combine(needsAll bool, count int, part func(int) truth) truth {
	result := truthOf(needsAll)
	for i := 0; i < count && result != truthOf(!needsAll); i++ {
		if needsAll {
			result = min(result, part(i))
		} else {
			result = max(result, part(i))
		}
	}
	return result
}

// Equal is deep, ignores the order of a map's keys, and takes 1 for 1.0.
func Equal(a, b value.Value, meter Meter) bool {
	switch {
	case !meter(stepCost+min(len(a.Text), len(b.Text))) || a.Kind != b.Kind || len(a.Items) != len(b.Items):
		return false
	case a.Kind == value.Number:
		return compareNumbers(a, b, meter) == 0
	case a.Kind == value.Map:
		if !meter(sortingCost(a) + sortingCost(b)) {
			return false
		}
		a.Items, b.Items = value.DagJSON.Sorted(a), value.DagJSON.Sorted(b)
	}
	for i := range a.Items {
		if a.Kind == value.Map && a.Items[i].Key != b.Items[i].Key || !Equal(a.Items[i], b.Items[i], meter) {
			return false
		}
	}
	return a.Text == b.Text
}

func sortingCost(entries value.Value) (cost int) {
	for i := range entries.Items {
		cost += 8*stepCost + len(entries.Items[i].Key)
	}
	return cost
}

// compareNumbers never rounds an integer to a float, which would make neighbours above 2^53 equal.
func compareNumbers(a, b value.Value, meter Meter) int {
	const longestSmall = 18 // digits that fit 64 bits
	if len(a.Text) <= longestSmall && len(b.Text) <= longestSmall && a.IsInt() && b.IsInt() {
		x, _ := strconv.ParseInt(a.Text, 10, 64)
		y, _ := strconv.ParseInt(b.Text, 10, 64)
		return cmp.Compare(x, y)
	}
	if !meter(16*stepCost + stepCost*(len(a.Text)+len(b.Text))) {
		return 0
	}
	return toBigFloat(a).Cmp(toBigFloat(b))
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
