package policy

import (
	"strconv"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain/internal/value"
	"github.com/cacaonode/cacaonode/testdata/kit/cost"
)

func listOf(count int, item func(i int) string) string {
	items := make([]string, count)
	for i := range items {
		items[i] = item(i)
	}
	return "[" + strings.Join(items, ",") + "]"
}

func repeated(count int, item string) string { return listOf(count, func(int) string { return item }) }

// chargeFor evaluates a policy, and returns what that was charged.
func chargeFor(policy, args string) (charged int) {
	must(Parse(read(policy), 4096)).Unmet(read(args), nil, func(bytes int) bool {
		charged += bytes
		return true
	})
	return charged
}

func TestANumberIsReadOnceHoweverOftenItIsCompared(t *testing.T) {
	policy := must(Parse(read(repeated(100, `["all",".",["<",".",1e-323]]`)), 4096))
	args := read(repeated(100, "5e-324"))
	allocations := testing.AllocsPerRun(1, func() {
		if unmet := policy.Unmet(args, nil, unlimited); unmet != nil {
			t.Errorf("the statements %v are not met", unmet)
		}
	})
	if allocations > 100 { // each reading allocates
		t.Errorf("10,000 comparisons of two numbers made %.0f allocations", allocations)
	}
}

func TestANumberThatIsSlowToReadIsChargedForThat(t *testing.T) {
	const count, leastEach = 100, 8000
	for name, spell := range map[string]func(digits string) string{
		"subnormal":         func(digits string) string { return digits + "e-323" },
		"just out of range": func(digits string) string { return digits + "E+307" },
		"written out":       func(digits string) string { return "0." + strings.Repeat("0", 320) + digits },
		"a vast exponent":   func(digits string) string { return digits + "e-99999999999999999999" },
	} {
		args := listOf(count, func(i int) string { return spell(strconv.Itoa(100 + i)) })
		if charged := chargeFor(`[["all",".",["!=",".",1.5]]]`, args); charged < count*leastEach {
			t.Errorf("%s: charged %d", name, charged)
		}
	}
	plain := listOf(count, func(i int) string { return strconv.Itoa(i) + ".25" })
	if charged := chargeFor(`[["all",".",["!=",".",1.5]]]`, plain); charged > count*1000 {
		t.Errorf("plain floats were charged %d", charged)
	}
}

func TestALongRunInAPatternIsChargedForEachPlaceThatItCouldBeAt(t *testing.T) {
	const run, text = 1 << 12, 1 << 16
	policy := `[["like",".","*` + strings.Repeat("a", run) + `b*"]]`
	if charged := chargeFor(policy, `"`+strings.Repeat("a", text)+`"`); charged < (text-run)*run/64 {
		t.Errorf("charged %d", charged)
	}
}

// FuzzPolicy holds an evaluation's real cost to what it is charged. It repeats the work until a budget is spent, as
// a policy of many statements would, so a small input is enough to show a step that is charged too little.
func FuzzPolicy(f *testing.F) {
	f.Add(`[["all",".a",["<",".",1e-323]]]`, `{"a":[5e-324,1.5,9007199254740993.0,1e309]}`)
	f.Add(`[["not",["any",".[]",["like",".[\"b\"]?","*ab*c"]]],["==",".m",{"b":1,"a":[2]}]]`, `{"m":{"a":[2],"b":1}}`)
	f.Fuzz(func(t *testing.T, statements, arguments string) {
		const budget = 16 << 20 // a sixteenth of a verdict's
		cost.Watch(t, len(statements)+len(arguments)+budget/(1<<10))
		list, listErr := value.DecodeJSON([]byte(statements), 64)
		args, argsErr := value.DecodeJSON([]byte(arguments), 64)
		policy, err := Parse(list, 4096)
		if listErr != nil || argsErr != nil || err != nil || len(policy) == 0 {
			return
		}
		left := budget
		meter := func(bytes int) bool {
			left -= bytes
			return left >= 0
		}
		for left >= 0 {
			policy.Unmet(args, nil, meter)
		}
	})
}
