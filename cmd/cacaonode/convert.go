package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) convertCommand() *cobra.Command {
	var options node.Options
	var form string
	var messageOnly bool
	var to destination
	command := &cobra.Command{
		Use:   "convert SOURCE --to caip74|caip196|siwx|jwt|zcap",
		Short: "Write a signed token in another form",
		Long: `Write a signed token in another form. The signature survives, or convert says why that form
cannot hold the token.

caip74 and caip196 give a bundle with the token's parents, siwx gives {"message", "signature"},
jwt gives a UCAN's text, and zcap gives a CACAO-ZCAP document.`,
		Args: oneSource,
		RunE: func(command *cobra.Command, args []string) error {
			format, err := to.formatOr(a, "text")
			if err != nil {
				return err
			}
			if messageOnly && form != "siwx" {
				return errors.New("--message-only goes with --to siwx")
			}
			return a.withSource(command, args[0], func(ctx context.Context, b backend, input io.Reader) error {
				converted, err := b.Convert(ctx, input, node.Form(form), format, options)
				if err != nil {
					return err
				}
				if converted.Warning != "" {
					say("warning: %s", converted.Warning)
				}
				return a.printConverted(converted, form, messageOnly, to)
			})
		},
	}
	command.Flags().StringVar(&form, "to", "", "the `form` to write")
	command.Flags().BoolVar(&messageOnly, "message-only", false, "with --to siwx, write only the text that was signed")
	requireFlags(command, "to")
	to.flags(command, outputUsage, "text, or car in a file")
	lookupFlags(command, &options)
	return command
}

func (a *app) printConverted(converted node.Converted, form string, messageOnly bool, to destination) error {
	data, isJSON := converted.Data, form == "siwx" || form == "zcap"
	switch {
	case messageOnly:
		var signed node.Signed
		if err := json.Unmarshal(data, &signed); err != nil {
			return err
		}
		if data = []byte(signed.Message); !to.isFile() && !a.json {
			a.out.exactText(signed.Message)
			return nil
		}
	case isJSON && !a.json:
		var indented bytes.Buffer
		if err := json.Indent(&indented, data, "", "  "); err != nil {
			return err
		}
		data = append(indented.Bytes(), '\n')
	case isJSON || form == "jwt":
		data = append(data, '\n')
	}
	if isJSON && !messageOnly && !to.isFile() {
		a.out.jsonText(data)
		return nil
	}
	result, err := to.deliver(a, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
	if err != nil {
		return err
	}
	result.CID = converted.CID
	return report(a, result, func() {})
}
