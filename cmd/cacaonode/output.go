package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"

	"golang.org/x/term"

	"github.com/cacaonode/cacaonode/node"
)

// output is standard output. Tokens are strangers' text, so all of it is escaped on the way.
// A failed write is reported by Flush.
type output struct {
	*bufio.Writer
	isTerminal bool
	scratch    bytes.Buffer
}

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

type colour string

const (
	plain  colour = ""
	red    colour = "1;31"
	green  colour = "1;32"
	yellow colour = "1;33"
	faint  colour = "2"
)

// span is part of a line, in one colour.
type span struct {
	colour colour
	text   string
}

func (o *output) spans(parts ...span) {
	coloured := o.isTerminal && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
	for _, part := range parts {
		text := printable(part.text)
		if coloured && part.colour != plain {
			text = "\x1b[" + string(part.colour) + "m" + text + "\x1b[0m"
		}
		_, _ = o.WriteString(text)
	}
	_ = o.WriteByte('\n')
}

func (o *output) line(format string, args ...any) { o.spans(span{plain, fmt.Sprintf(format, args...)}) }

// isHidden is true of what a terminal would act on or hide: controls, and marks that reorder text.
func isHidden(r rune) bool { return r < ' ' || r > '~' && !unicode.IsGraphic(r) }

func printable(text string) string {
	return escape(strings.ToValidUTF8(text, "\ufffd"), func(r rune) string { return strings.Trim(strconv.QuoteRuneToASCII(r), "'") })
}

func escape(text string, spell func(rune) string) string {
	if !strings.ContainsFunc(text, isHidden) {
		return text
	}
	var escaped strings.Builder
	for _, r := range text {
		if isHidden(r) {
			escaped.WriteString(spell(r))
		} else {
			escaped.WriteRune(r)
		}
	}
	return escaped.String()
}

func printJSON[T any](o *output, result T) error {
	o.scratch.Reset()
	encoder := json.NewEncoder(&o.scratch)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(result); err != nil {
		return err
	}
	o.jsonText(o.scratch.Bytes())
	return nil
}

// jsonText writes JSON that ends in a line feed. Encoders escape only the controls below the space.
func (o *output) jsonText(text []byte) {
	for _, b := range text {
		if b > '~' {
			text = []byte(escape(string(text), func(r rune) (spelled string) {
				if r == '\n' {
					return "\n"
				}
				for _, unit := range utf16.Encode([]rune{r}) {
					spelled += fmt.Sprintf(`\u%04x`, unit)
				}
				return spelled
			}))
			break
		}
	}
	_, _ = o.Write(text)
}

// exactText writes a text that was or will be signed: byte for byte, except to a terminal.
func (o *output) exactText(text string) {
	if !o.isTerminal {
		_, _ = o.WriteString(text)
		return
	}
	for line := range strings.SplitSeq(text, "\n") {
		o.line("%s", line)
	}
}

// report prints a result as JSON, or lets forPeople print it.
func report[T any](a *app, result T, forPeople func()) error {
	if a.json {
		return printJSON(a.out, result)
	}
	forPeople()
	return nil
}

// plural writes "1 block" and "2 blocks".
func plural(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return strconv.Itoa(count) + " " + noun + "s"
}

// printEach prints every result of a call as it comes, after letting note see it.
func printEach[T any](a *app, note, forPeople func(T)) func(node.Batch[T]) error {
	return func(batch node.Batch[T]) error {
		for _, result := range batch.Results {
			note(result)
			if err := report(a, result, func() { forPeople(result) }); err != nil {
				return err
			}
		}
		return a.out.Flush()
	}
}
