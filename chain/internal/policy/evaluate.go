package policy

import (
	"math/big"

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

// evaluation is the state of one question.
type evaluation struct {
	meter   Meter
	numbers map[string]*big.Float // those read so far, by their text
	names   *Names                // nil unless the arguments are names
}

// Unmet returns the place of each statement that is not true of some arguments. Once the meter has run out,
// the answer means nothing. names is nil unless the arguments are names that a server will read.
func (p Policy) Unmet(args value.Value, names *Names, meter Meter) (places []int) {
	e := &evaluation{meter: meter, names: names}
	for i := range p {
		if p[i].evaluate(args, e) != yes {
			places = append(places, i)
		}
	}
	return places
}

func (s *statement) evaluate(subject value.Value, e *evaluation) truth {
	if !e.meter(stepCost) {
		return unknown
	}
	switch s.operator {
	case "not":
		return -s.inner[0].evaluate(subject, e)
	case "and", "or":
		if len(s.inner) == 0 {
			return yes
		}
		return combine(s.operator == "and", len(s.inner), func(i int) truth { return s.inner[i].evaluate(subject, e) })
	}
	selected, found := s.selector.apply(subject, e.meter)
	if !found {
		return unknown
	}
	switch s.operator {
	case "==":
		return s.equals(subject, selected, e)
	case "!=":
		return -s.equals(subject, selected, e)
	case "like":
		if selected.Kind == value.String && s.pattern.matches(selected.Text, e.meter) {
			return yes
		}
		return s.matchesAsName(subject, e)
	case "all", "any":
		if selected.Kind != value.List && selected.Kind != value.Map {
			return no
		}
		if !e.meter(len(selected.Items)) {
			return unknown
		}
		ofItem := func(i int) truth { return s.inner[0].evaluate(selected.Items[i], e) }
		return combine(s.operator == "all", len(selected.Items), ofItem)
	}
	if selected.Kind != value.Number {
		return no
	}
	order := e.compareNumbers(selected, s.operand)
	return truthOf(order < 0 && s.operator[0] == '<' || order > 0 && s.operator[0] == '>' || order == 0 && len(s.operator) == 2)
}

func (s *statement) equals(subject, selected value.Value, e *evaluation) truth {
	if e.equal(selected, s.operand) {
		return yes
	}
	return s.matchesAsName(subject, e)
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
	return (&evaluation{meter: meter}).equal(a, b)
}

func (e *evaluation) equal(a, b value.Value) bool {
	switch {
	case !e.meter(stepCost+min(len(a.Text), len(b.Text))) || a.Kind != b.Kind || len(a.Items) != len(b.Items):
		return false
	case a.Kind == value.Number:
		return e.compareNumbers(a, b) == 0
	case a.Kind == value.Map:
		if !e.meter(sortingCost(a) + sortingCost(b)) {
			return false
		}
		a.Items, b.Items = value.DagJSON.Sorted(a), value.DagJSON.Sorted(b)
	}
	for i := range a.Items {
		if a.Kind == value.Map && a.Items[i].Key != b.Items[i].Key || !e.equal(a.Items[i], b.Items[i]) {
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
