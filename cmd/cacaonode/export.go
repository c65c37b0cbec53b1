package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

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
The revocations that end those chains follow the tips. It fails, with exit status 3,
if a needed parent is out of reach, or a revocation is pending or lost.

--all writes a backup. Importing it restores the tokens, tips and revocations.
A backup of an empty store does not replace a file that holds tokens.`,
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
				result, err := to.export(ctx, a, b, selection, options)
				if err != nil {
					return err
				}
				return report(a, result, func() {})
			})
		},
	}
	to.flags(command, outputUsage, "car, or text on a terminal")
	command.Flags().BoolVar(&selection.All, "all", false, "back up the whole store")
	command.Flags().BoolVar(&selection.Partial, "partial", false,
		"write what there is, even without a needed parent, or a revocation that is pending or lost")
	lookupFlags(command, &options)
	return command
}

// export delivers a bundle or a backup. It says what that holds on standard error, since the bundle itself may be on
// standard output.
func (d *destination) export(
	ctx context.Context, a *app, b backend, selection node.Selection, options node.Options,
) (bundleResult, error) {
	var exported *node.Exported // a daemon of an earlier release does not say
	selection.BeforeWriting = func(e node.Exported) error {
		exported = &e
		if selection.All && e.Tokens == 0 && d.isFile() {
			return d.refuseToEmpty()
		}
		return nil
	}
	result, err := d.deliver(a, func(w io.Writer) error { return b.Export(ctx, w, selection, options) })
	if err != nil || exported == nil {
		return result, err
	}
	result.Counts = &exported.Counts
	if err := a.out.Flush(); err != nil {
		return result, err
	}
	switch {
	case selection.All:
		say("backed up %s", exported.Counts)
	case exported.Revocations > 0:
		say("the bundle holds a revoked token, so it also has %s, after the tips",
			plural(int(exported.Revocations), "revocation"))
	}
	if exported.Warning != "" {
		say("warning: %s", exported.Warning)
	}
	return result, nil
}

// refuseToEmpty keeps a backup of an empty store, as from a mistyped --repo, from replacing a good one.
func (d *destination) refuseToEmpty() error {
	target, err := findOutFile(d.path)
	if err != nil || target.info == nil || target.isStream() {
		return err
	}
	file, err := os.Open(target.path())
	if err != nil {
		return err
	}
	holdsTokens, err := node.MayHoldTokens(file)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	if holdsTokens {
		return fmt.Errorf("the store is empty, and its backup would replace %s, which may hold tokens; "+
			"check --repo and store.url, or remove that file first", d.path)
	}
	return nil
}
