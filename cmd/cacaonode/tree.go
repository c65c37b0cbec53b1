package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/node"
)

const (
	deepestIndent = 6  // or a long chain would run off the screen
	mostGrants    = 12 // lines for one token; show lists them all
)

var statusColours = map[string]colour{string(node.Valid): green, string(node.Invalid): red, string(node.Incomplete): yellow}

// tree draws a verdict's chain from root to tip.
type tree struct {
	*output
	verdict *node.Verdict
	tokens  map[string]node.Link
	order   []string       // each after its parents
	numbers map[string]int // from 1, in that order
	heights map[string]int
}

func drawVerdict(o *output, verdict *node.Verdict, headline string) {
	t := &tree{output: o, verdict: verdict, tokens: map[string]node.Link{}, numbers: map[string]int{}, heights: map[string]int{}}
	for _, link := range verdict.Tokens {
		t.tokens[link.CID] = link
	}
	t.linkUCAN1Path()
	o.spans(span{statusColours[string(verdict.Status)], string(verdict.Status)}, span{plain, ": " + headline})
	o.line("")
	t.addAfterParents(verdict.CID)
	for i, name := range t.order {
		t.draw(i, name)
	}
	if verdict.Status == node.Valid && len(verdict.Grants) > 0 {
		o.line("")
		t.drawPaths()
	}
}

// linkUCAN1Path draws a UCAN 1.0 chain as the line that it is, though only its tip names the others.
func (t *tree) linkUCAN1Path() {
	if !strings.HasPrefix(t.verdict.Format, "ucan1-") || len(t.verdict.Grants) == 0 {
		return
	}
	path := t.verdict.Grants[0].Path
	for i := 1; i < len(path); i++ {
		link := t.tokens[path[i-1]]
		link.Proofs = path[i : i+1]
		t.tokens[link.CID] = link
	}
}

func linksOf(link node.Link) []string { return slices.Concat(link.Proofs, link.Revokes) }

func (t *tree) addAfterParents(name string) {
	if _, met := t.heights[name]; met {
		return
	}
	t.heights[name] = 0
	for _, parent := range linksOf(t.tokens[name]) {
		t.addAfterParents(parent)
		t.heights[name] = max(t.heights[name], t.heights[parent]+1)
	}
	t.order = append(t.order, name)
	t.numbers[name] = len(t.order)
}

func (t *tree) indent(name string) string {
	return strings.Repeat("  ", min(t.heights[name], deepestIndent))
}

// isParentOfNext reports whether the token drawn at an index is a parent of the one drawn next.
func (t *tree) isParentOfNext(index int) bool {
	return index >= 0 && index+1 < len(t.order) && slices.Contains(linksOf(t.tokens[t.order[index+1]]), t.order[index])
}

func (t *tree) draw(index int, name string) {
	link, found := t.tokens[name]
	problems, warnings := problemsOf(name, t.verdict.Problems), problemsOf(name, t.verdict.Warnings)
	mark, margin := span{plain, "●"}, t.indent(name)
	switch {
	case !found:
		mark, link.Issuer = span{yellow, "?"}, "(not found)"
	case len(problems) > 0:
		mark = span{red, "✗"}
	}
	branch := margin
	if t.isParentOfNext(index - 1) {
		if above := t.indent(t.order[index-1]); len(above) < len(margin) {
			branch = above + "└" + strings.Repeat("─", len(margin)-len(above)-1)
		}
	} else if index > 0 {
		t.line("")
	}
	t.spans(span{faint, branch}, mark, span{plain, fmt.Sprintf(" [%d] %s", index+1, cmp.Or(link.Issuer, "(unreadable)"))})
	if margin += " "; t.isParentOfNext(index) {
		margin = t.indent(name) + "│"
	}
	field := func(c colour, label, text string) {
		t.spans(span{faint, margin + " "}, span{cmp.Or(c, faint), fmt.Sprintf("%-7s ", label)}, span{plain, text})
	}
	if link.Format != "" {
		t.drawFields(link, func(label, text string) { field(plain, label, text) })
		name += fmt.Sprintf(" (%s, from the %s)", link.Format, link.Source)
	}
	if name != "" {
		field(plain, "token", name)
	}
	for _, p := range problems {
		field(red, "problem", string(p.Code)+": "+p.Message)
	}
	for _, p := range warnings {
		field(yellow, "warning", string(p.Code)+": "+p.Message)
	}
}

func (t *tree) drawFields(link node.Link, field func(label, text string)) {
	if len(link.Proofs) > 1 || len(link.Proofs) == 1 && t.numbers[link.Proofs[0]] != t.numbers[link.CID]-1 {
		field("under", t.joinNumbers(link.Proofs, ", "))
	}
	if len(link.Revokes) > 0 {
		field("revokes", t.joinNumbers(link.Revokes, ", "))
		return
	}
	if link.Audience != "" {
		field("to", link.Audience)
	}
	if link.Domain != "" {
		field("domain", link.Domain)
	}
	lines := grantLines(link.Grants)
	if len(lines) > mostGrants {
		lines = append(lines[:mostGrants], fmt.Sprintf("and %d more; see `cacaonode show`", len(lines)-mostGrants))
	}
	for _, line := range append(lines, omittedLine(link.GrantsOmitted)...) {
		field("gives", line)
	}
	if link.NotBefore != nil {
		field("from", formatTime(link.NotBefore))
	}
	field("until", formatExpiry(link.Expires))
}

func (t *tree) drawPaths() {
	for i, grant := range t.verdict.Grants {
		if i == mostGrants {
			t.line("and %d more; see --json", len(t.verdict.Grants)-mostGrants)
			return
		}
		path := slices.Clone(grant.Path)
		slices.Reverse(path)
		t.line("%s", grantLines([]node.Grant{grant.Grant})[0])
		t.spans(span{faint, "  from "}, span{plain, grant.Root}, span{faint, " by " + t.joinNumbers(path, " → ")})
	}
}

func (t *tree) joinNumbers(names []string, separator string) string {
	numbers := make([]string, len(names))
	for i, name := range names {
		numbers[i] = fmt.Sprintf("[%d]", t.numbers[name])
	}
	return strings.Join(numbers, separator)
}

func problemsOf(name string, problems []node.Problem) []node.Problem {
	return slices.DeleteFunc(slices.Clone(problems), func(p node.Problem) bool { return p.CID != name })
}

// grantLines joins neighbouring abilities that differ in nothing else.
func grantLines(grants []node.Grant) []string {
	var lines, abilities []string
	for i, grant := range grants {
		abilities = append(abilities, grant.Ability)
		if i+1 == len(grants) || scopeText(grants[i+1]) != scopeText(grant) {
			lines, abilities = append(lines, strings.Join(abilities, ", ")+scopeText(grant)), nil
		}
	}
	if lines == nil {
		return []string{"nothing"}
	}
	return lines
}

func scopeText(grant node.Grant) string {
	caveats := make([]string, len(grant.Caveats))
	for i, caveat := range grant.Caveats {
		caveats[i] = string(caveat)
	}
	switch {
	case len(caveats) == 0:
		return " on " + grant.Resource + ", never (no caveat can be met)"
	case slices.Contains(caveats, "{}"):
		return " on " + grant.Resource
	}
	return " on " + grant.Resource + " when " + strings.Join(caveats, " or ")
}

func formatTime(t *time.Time) string { return t.UTC().Format(time.RFC3339) }

func formatExpiry(expires *time.Time) string {
	if expires == nil {
		return "no expiry"
	}
	return formatTime(expires)
}

func omittedLine(omitted int) []string {
	if omitted == 0 {
		return nil
	}
	return []string{fmt.Sprintf("and %d grants that are too long to list", omitted)}
}
