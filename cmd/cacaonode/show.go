package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) showCommand() *cobra.Command {
	var options node.Options
	var format string
	command := &cobra.Command{
		Use:   "show SOURCE",
		Short: "Print a chain's tokens in full, with the text that was signed",
		Long: `Print a chain's tokens in full, tip first, with the text that was signed.

It gives no verdict. It exits 0 if the tip could be read, 1 if it is unreadable and 3 if it was not found.`,
		Example: "  cacaonode show presentation.car --format dot | dot -Tsvg > chain.svg",
		Args:    oneSource,
		RunE: func(command *cobra.Command, args []string) error {
			draw := map[string]func(node.Description){"text": a.printDescription, "dot": a.printGraph}[format]
			if draw == nil {
				return fmt.Errorf("%q is not a format of show; expected text or dot", format)
			}
			return a.withSource(command, args[0], func(ctx context.Context, b backend, input io.Reader) error {
				return b.Show(ctx, input, options, printEach(a, a.noteDescription, draw))
			})
		},
	}
	command.Flags().StringVar(&format, "format", "text", "text, or dot for Graphviz")
	lookupFlags(command, &options)
	return command
}

func (a *app) noteDescription(description node.Description) {
	if len(description.Tokens) == 0 {
		a.noteVerdict(&node.Verdict{Status: node.Incomplete})
	} else if description.Tokens[0].Format == "" {
		a.noteVerdict(&node.Verdict{Status: node.Invalid})
	}
}

func (a *app) printDescription(description node.Description) {
	for _, token := range description.Tokens {
		a.printDetail(token)
		a.out.line("")
	}
	for _, name := range description.Missing {
		a.out.spans(span{plain, name + " "}, span{yellow, "was not found"})
	}
}

func (a *app) printDetail(token node.Detail) {
	field := func(label string, texts ...string) {
		for _, text := range texts {
			if text != "" {
				a.out.spans(span{faint, fmt.Sprintf("  %-10s ", label)}, span{plain, text})
			}
		}
	}
	timeField := func(label string, t *time.Time) {
		if t != nil {
			field(label, t.UTC().Format(time.RFC3339Nano))
		}
	}
	a.out.line("%s", cmp.Or(token.CID, "(no block)"))
	field("format", token.Format)
	field("source", string(token.Source))
	field("issuer", token.Issuer)
	field("audience", token.Audience)
	field("domain", token.Domain)
	field("nonce", token.Nonce)
	timeField("issued at", token.IssuedAt)
	timeField("not before", token.NotBefore)
	timeField("expires", token.Expires)
	if token.Format != "" {
		field("grants", append(grantLines(token.Grants), omittedLine(token.GrantsOmitted)...)...)
	}
	field("proof", token.Proofs...)
	field("revokes", token.Revokes...)
	field("payload", token.Payload)
	field("signature", token.SignatureType)
	if p := token.Problem; p != nil {
		a.out.spans(span{red, "  problem    "}, span{plain, string(p.Code) + ": " + p.Message})
	}
	field("signed", string(token.SignedJSON))
	field("signed hex", token.SignedHex)
	if token.SignedText != "" {
		a.out.spans(span{faint, "  signed text"})
		for line := range strings.SplitSeq(token.SignedText, "\n") {
			a.out.spans(span{faint, "    | "}, span{plain, line})
		}
	}
}

// printGraph draws each token as a box, with an arrow from every parent to its child.
func (a *app) printGraph(description node.Description) {
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")
	a.out.line("digraph chain {")
	a.out.line(`  node [shape=box, fontname="monospace"];`)
	for _, token := range description.Tokens {
		lines := append([]string{token.CID, "from " + token.Issuer, "to " + token.Audience}, grantLines(token.Grants)...)
		style := ""
		if lines = append(lines, "until "+formatExpiry(token.Expires)); token.Problem != nil {
			lines, style = append(lines, string(token.Problem.Code)), ", color=red"
		}
		var label strings.Builder
		for _, line := range lines {
			label.WriteString(quote.Replace(printable(line)) + `\l`)
		}
		a.out.line(`  "%s" [label="%s"%s];`, token.CID, label.String(), style)
		for _, proof := range token.Proofs {
			a.out.line(`  "%s" -> "%s";`, proof, token.CID)
		}
		for _, target := range token.Revokes {
			a.out.line(`  "%s" -> "%s" [label="revokes", style=dashed];`, token.CID, target)
		}
	}
	for _, name := range description.Missing {
		a.out.line(`  "%s" [label="%s\lnot found\l", style=dashed];`, name, name)
	}
	a.out.line("}")
}
