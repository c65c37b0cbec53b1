package policy

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// step is a segment's text, and what it does to a value as encoding/json has it.
type step struct {
	text  string
	apply func(any) (any, bool)
}

type generator struct{ *rand.Rand }

func pick[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g generator) text(parts ...string) (text string) {
	for range g.IntN(4) {
		text += pick(g, parts...)
	}
	return text
}

func (g generator) value(depth int) any {
	switch kind := g.IntN(3 + 3*min(depth, 1)); kind {
	case 0:
		return pick[any](g, nil, true, false)
	case 1:
		return pick(g, -1, 0, 1, 1.5)
	case 2:
		return g.text("a", "b", "*", "\n", `\`)
	case 3:
		list := []any{}
		for range g.IntN(4) {
			list = append(list, g.value(depth-1))
		}
		return list
	}
	fields := map[string]any{}
	for range g.IntN(5) {
		fields[pick(g, "a", "b", "c")] = g.value(depth - 1)
	}
	return fields
}

func (g generator) step() step {
	key, from, to := pick(g, "a", "b", "c"), g.IntN(7)-3, g.IntN(7)-3
	byKey := func(v any) (any, bool) { m, _ := v.(map[string]any); item, ok := m[key]; return item, ok }
	return pick(g, step{"." + key, byKey}, step{`.["` + key + `"]`, byKey}, step{fmt.Sprintf(".[%d]", from), func(v any) (any, bool) {
		list, _ := v.([]any)
		for i, item := range list {
			if i == from || i-len(list) == from {
				return item, true
			}
		}
		return nil, false
	}}, step{fmt.Sprintf(".[%d:%d]", from, to), func(v any) (any, bool) {
		list, ok := v.([]any)
		kept := []any{}
		for i, item := range list {
			if (from >= 0 && i >= from || from < 0 && i-len(list) >= from) && (to >= 0 && i < to || to < 0 && i-len(list) < to) {
				kept = append(kept, item)
			}
		}
		return kept, ok
	}})
}

// statement returns one, and a function that gives its truth as a word.
func (g generator) statement(depth int) ([]any, func(any) string) {
	word := func(holds bool) string { return fmt.Sprint(holds) }
	operator := pick(g, "==", "!=", "<", "<=", ">", ">=", "like")
	if depth > 0 && g.IntN(3) > 0 {
		operator = pick(g, "not", "and", "or", "all", "any")
	}
	join := func(words []string) string {
		decisive := word(operator == "or" || operator == "any")
		for _, each := range []string{decisive, "unknown"} {
			if slices.Contains(words, each) {
				return each
			}
		}
		return word(decisive == "false" || operator == "or" && words == nil)
	}
	var operand any
	var test func(any) string
	switch operator {
	case "not":
		inner, truth := g.statement(depth - 1)
		return []any{operator, inner}, func(v any) string {
			return map[string]string{"true": "false", "false": "true", "unknown": "unknown"}[truth(v)]
		}
	case "and", "or":
		parts, truths := []any{}, []func(any) string{}
		for range g.IntN(4) {
			part, truth := g.statement(depth - 1)
			parts, truths = append(parts, part), append(truths, truth)
		}
		return []any{operator, parts}, func(v any) string {
			var words []string
			for _, truth := range truths {
				words = append(words, truth(v))
			}
			return join(words)
		}
	case "all", "any":
		inner, truth := g.statement(depth - 1)
		operand, test = inner, func(v any) string {
			items, isList := v.([]any)
			if fields, isMap := v.(map[string]any); isMap {
				items = slices.Collect(maps.Values(fields))
			} else if !isList {
				return "false"
			}
			var words []string
			for _, item := range items {
				words = append(words, truth(item))
			}
			return join(words)
		}
	case "like":
		pattern := g.text("a", "b", "*", "*", `\*`, `\`)
		expression := regexp.MustCompile(`(?s)^` + strings.NewReplacer(`\*`, `\*`, "*", ".*", `\`, `\\`).Replace(pattern) + `$`)
		operand, test = pattern, func(v any) string { text, ok := v.(string); return word(ok && expression.MatchString(text)) }
	case "==", "!=":
		operand, test = g.value(1), func(v any) string { return word(reflect.DeepEqual(v, operand) == (operator == "==")) }
	default:
		bound := pick(g, -1, 0, 1, 1.5)
		operand, test = bound, func(v any) string {
			n, ok := v.(float64)
			return word(ok && map[string]bool{"<": n < bound, "<=": n <= bound, ">": n > bound, ">=": n >= bound}[operator])
		}
	}
	selector := ""
	for range g.IntN(3) {
		next, isOptional, rest := g.step(), g.IntN(3) == 0, test
		selector = next.text + map[bool]string{true: "?"}[isOptional] + selector
		test = func(v any) string {
			if v, ok := next.apply(v); ok {
				return rest(v)
			} else if isOptional {
				return rest(nil)
			}
			return "unknown"
		}
	}
	return []any{operator, "." + strings.TrimPrefix(selector, "."), operand}, test
}

func TestTheEvaluatorAgreesWithANaiveOne(t *testing.T) {
	g, seen := generator{rand.New(rand.NewPCG(1, 0))}, map[string]int{}
	const rounds = 30000
	for range rounds {
		statement, truth := g.statement(3)
		args := g.value(3)
		text, argsText, want := must(json.Marshal(statement)), must(json.Marshal(args)), truth(args)
		if seen[want]++; judge(string(text), string(argsText)) != want {
			t.Fatalf("%s of %s is %s, not %s", text, argsText, judge(string(text), string(argsText)), want)
		}
	}
	if min(seen["true"], seen["false"], seen["unknown"]) < rounds/10 {
		t.Errorf("the cases are lopsided: %v", seen)
	}
}
