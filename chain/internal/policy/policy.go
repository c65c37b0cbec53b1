// Package policy reads and evaluates UCAN 1.0's policies. A statement whose selector fails is neither true
// nor false, so a missing argument satisfies nothing, not even under "not".
package policy

import (
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Policy is statements that must all be true.
type Policy []statement

type statement struct {
	operator string
	selector selector
	operand  value.Value // of a comparison
	pattern  pattern     // of "like"
	inner    []statement // of a connective or a quantifier
}

// Parse reads a list of statements, with at most so many at all its levels together.
func Parse(list value.Value, mostStatements int) (Policy, error) {
	p := parser{most: mostStatements}
	policy := p.statements(list)
	return policy, p.Err
}

// Parts counts the statements at all levels, their selectors' segments and their patterns' runs.
func (p Policy) Parts() (count int) {
	for i := range p {
		count += 1 + len(p[i].selector) + len(p[i].pattern) + Policy(p[i].inner).Parts()
	}
	return count
}

type parser struct {
	value.Schema
	count, most int
}

func (p *parser) statements(list value.Value) (all []statement) {
	if list.Kind != value.List {
		p.Failf("a policy has %s where a list of statements belongs", list.Kind)
	}
	for i := 0; i < len(list.Items) && p.Err == nil; i++ {
		all = append(all, p.statement(list.Items[i]))
	}
	return all
}

var operands = map[string]int{"==": 2, "!=": 2, "<": 2, "<=": 2, ">": 2, ">=": 2, "like": 2, "all": 2, "any": 2, "not": 1, "and": 1, "or": 1}

func (p *parser) statement(v value.Value) (s statement) {
	if p.count++; p.count > p.most {
		p.Fail(fault.Over("the number of a policy's statements", p.most, "caveats"))
	} else if v.Kind != value.List || len(v.Items) == 0 || v.Items[0].Kind != value.String {
		p.Failf("a policy's statement is not a list that begins with an operator")
	} else if s.operator = v.Items[0].Text; operands[s.operator] == 0 {
		p.Failf("a policy has the unknown operator %s", fault.Quote(s.operator))
	} else if len(v.Items) != 1+operands[s.operator] {
		p.Failf("a policy's %q has %d operands; expected %d", s.operator, len(v.Items)-1, operands[s.operator])
	}
	if p.Err != nil {
		return s
	}
	if operands[s.operator] == 2 {
		var err error
		s.selector, err = parseSelector(p.Text(v.Items[1].As("selector")))
		p.Fail(err)
	}
	switch last := v.Items[len(v.Items)-1].As(s.operator); s.operator {
	case "==", "!=":
		s.operand = last
	case "like":
		s.pattern = parsePattern(p.Text(last))
	case "not", "all", "any":
		s.inner = []statement{p.statement(last)}
	case "and", "or":
		s.inner = p.statements(last)
	default:
		s.operand = p.Need(last, value.Number)
	}
	return s
}
