package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

// destination is where a bundle goes, and in which format.
type destination struct{ path, format string }

const outputUsage = "write to this `file` (default standard output)"

func (d *destination) flags(command *cobra.Command, usage, defaultFormat string) {
	command.Flags().StringVarP(&d.path, "output", "o", "", usage)
	command.Flags().StringVar(&d.format, "format", "", "the bundle's format: car, carv2 or text (default "+defaultFormat+")")
}

func (d *destination) isFile() bool { return d.path != "" && d.path != "-" }

// formatOr returns the format asked for. A file defaults to a CAR, and a terminal or JSON needs text.
func (d *destination) formatOr(a *app, piped node.Format) (node.Format, error) {
	switch asked := node.Format(d.format); {
	case asked != "" && asked.Validate() != nil:
		return "", asked.Validate()
	case d.isFile():
		return cmp.Or(asked, "car"), nil
	case !a.json && !a.out.isTerminal:
		return cmp.Or(asked, piped), nil
	case asked == "car" || asked == "carv2":
		return "", errors.New("a binary CAR cannot go to a terminal or into JSON; use -o FILE or --format text")
	default:
		return cmp.Or(asked, "text"), nil
	}
}

// bundleResult is what --json says of a bundle: where it went, or its text.
type bundleResult struct {
	CID  string `json:"cid,omitempty"`
	File string `json:"file,omitempty"`
	Text string `json:"text,omitempty"`
}

// deliver sends what write produces to the file or to standard output, and returns it for --json.
func (d *destination) deliver(a *app, write func(io.Writer) error) (bundleResult, error) {
	switch {
	case d.isFile():
		return bundleResult{File: d.path}, writeFile(d.path, write)
	case a.json:
		var text strings.Builder
		err := write(&text)
		return bundleResult{Text: strings.TrimSpace(text.String())}, err
	}
	return bundleResult{}, write(a.out)
}

func (a *app) exportCommand() *cobra.Command {
	var options node.Options
	var selection node.Selection
	var to destination
	command := &cobra.Command{
		Use:   "export CID... | --all",
		Short: "Write chains, or the whole store, as a bundle",
		Long: `Write a bundle of the given tips with every parent, the same bytes each time.
It fails, with exit status 3, if a needed parent is out of reach.

--all writes a backup. Importing it restores the tokens, tips and revocations.`,
		Example: "  cacaonode export bafyrei… -o chain.car\n  cacaonode export --all -o backup.car",
		Args: func(_ *cobra.Command, args []string) error {
			if selection.All == (len(args) > 0) {
				return errors.New("export takes either some CIDs or --all")
			}
			return nil
		},
		RunE: func(command *cobra.Command, args []string) (err error) {
			if selection.Tips, err = parseCIDs(args); err != nil {
				return err
			}
			if selection.Format, err = to.formatOr(a, "car"); err != nil {
				return err
			}
			return a.withBackend(command, func(ctx context.Context, b backend) error {
				result, err := to.deliver(a, func(w io.Writer) error { return b.Export(ctx, w, selection, options) })
				if err != nil {
					return err
				}
				return report(a, result, func() {})
			})
		},
	}
	to.flags(command, outputUsage, "car, or text on a terminal")
	command.Flags().BoolVar(&selection.All, "all", false, "back up the whole store")
	command.Flags().BoolVar(&selection.Partial, "partial", false, "write what there is, even without a needed parent or a lost revocation")
	lookupFlags(command, &options)
	return command
}
