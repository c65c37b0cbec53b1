package bundle

import (
	"fmt"
	"iter"
	"strings"

	"github.com/cacaonode/cacaonode/chain"
)

// readLines takes a text for one wrapped input if it can, and otherwise for an input on each line.
// Either way every character counts, so a wrong guess can only refuse.
func (r reader) readLines(text string) (*Presentation, error) {
	isJSON := text[0] == '{' || text[0] == '['
	if isJSON && isSequence(text) {
		return r.readSequence(text)
	}
	first := strings.TrimFunc(text[:strings.IndexAny(text, "\r\n")], isPadding)
	whole, before := r, r.items
	if _, isQuoted := unquote(first); isQuoted && !strings.HasPrefix(first, "```") {
		whole.isOneItem = true // the outer quotes are not a pair
	}
	p, err := whole.readOne(text)
	isToken := err == nil && r.isDecodable(p) && (p.car == nil || !p.car.hasUnreadEnd) // which may be the next line
	if isToken && !isJWT(p) {
		return p, err
	}
	r.items = before // but what was unpacked stays spent, or each part of a form could try a bomb
	if isToken && checkAuthentic(*p.single, r.options) == nil || !r.hasWholeLine(text, isToken) {
		return p, err
	}
	c, err := r.newCollection()
	if err != nil {
		return nil, err
	}
	c.isOneItem = true
	for number, line := range linesOf(text) {
		p, failure := c.readText([]byte(line))
		if err := c.add(fmt.Sprint("line ", number), p, failure); err != nil {
			return nil, err
		}
	}
	return c.presentation("input")
}

// hasWholeLine looks among the first lines for a sign that each is an input. If together they are a JWT,
// a part of that is no such sign, unless its signature holds.
func (r reader) hasWholeLine(text string, joinAsJWT bool) bool {
	const mostTried = 64
	defer func(before int) { r.items = before }(r.items)
	r.isOneItem = true
	tried, jwts := 0, 0
	for _, line := range linesOf(text) {
		if tried++; tried > mostTried || line == "{" || line == "[" { // the lines of indented JSON are not items
			break
		}
		switch p, err := r.readText([]byte(line)); {
		case isProblem(err):
			return true
		case err != nil:
		case r.isDecodable(p) && (!joinAsJWT || !isJWT(p) || checkAuthentic(*p.single, r.options) == nil):
			return true
		case isJWT(p) && strings.Count(line, ".") == 2:
			jwts++
		}
	}
	return jwts > 1
}

// isDecodable is false of a block that only begins as a token does.
func (r reader) isDecodable(p *Presentation) bool {
	if p.single == nil {
		return true
	}
	_, err := chain.Decode(*p.single, r.options.Limits)
	return err == nil
}

func isJWT(p *Presentation) bool {
	return p.single != nil && looksLikeJWT(string(p.single.Data))
}

// linesOf yields the lines that are not blank, with their numbers.
func linesOf(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for number := 1; text != ""; number++ {
			line := text
			if end := strings.IndexAny(text, "\r\n"); end >= 0 {
				line, text = text[:end], strings.TrimPrefix(strings.TrimPrefix(text[end:], "\r"), "\n")
			} else {
				text = ""
			}
			if line = strings.TrimFunc(line, isPadding); line != "" && !yield(number, line) {
				return
			}
		}
	}
}
