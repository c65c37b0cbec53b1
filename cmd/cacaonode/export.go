package main

import (
	"context"
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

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
