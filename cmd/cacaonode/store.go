package main

import (
	"cmp"
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) listCommand() *cobra.Command {
	var query node.Query
	var all bool
	command := &cobra.Command{
		Use:   "list",
		Short: "List stored tokens, a page at a time",
		Long: `List stored tokens, a page at a time. Being stored does not make a token valid.
A tip is kept until it is removed; a parent is kept while something needs it.

A page that combines filters may be short. The listing has ended when there is no cursor for a next page.`,
		Args: noArguments,
		RunE: func(command *cobra.Command, _ []string) error {
			return a.withBackend(command, func(ctx context.Context, b backend) error {
				for {
					page, err := b.List(ctx, query)
					if err == nil {
						err = report(a, page, func() { a.printPage(page, all) })
					}
					if query.Cursor = page.Next; err != nil || !all || page.Next == "" {
						return err
					}
				}
			})
		},
	}
	flags := command.Flags()
	flags.StringVar(&query.Issuer, "issuer", "", "only tokens issued by this `DID`, or 0x address on any chain")
	flags.StringVar(&query.Audience, "audience", "", "only tokens addressed to this `DID`, or 0x address on any chain")
	flags.StringVar(&query.Resource, "resource", "", "only tokens that grant a resource with this `prefix`")
	flags.Func("parent", "only tokens delegated from this `CID`", func(text string) (err error) {
		query.Parent, err = node.ParseCID(text)
		return err
	})
	flags.Func("expires-before", "only tokens that expire before this `time`, or duration from now", parseInto(&query.ExpiresBefore, parseTimeFlag))
	flags.IntVar(&query.Limit, "limit", 0, "tokens in a page, up to 1000 (default 100)")
	flags.StringVar(&query.Cursor, "cursor", "", "go on from where a page ended")
	flags.BoolVar(&all, "all", false, "print every page")
	return command
}

func (a *app) printPage(page node.Page, all bool) {
	for _, token := range page.Tokens {
		kind := "parent"
		if token.Root {
			kind = "tip"
		}
		a.out.line("%s  %-6s  %s → %s  %s", token.CID, kind, token.Issuer, cmp.Or(token.Audience, "nobody"), formatExpiry(token.Expires))
	}
	if page.Next != "" && !all && a.out.Flush() == nil {
		say("there may be more; go on with --cursor %s, or use --all", page.Next)
	}
}

func (a *app) removeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "remove CID...",
		Short: "Stop keeping tips",
		Long: `Stop keeping tips. Their tokens stay until gc finds that nothing else needs them.
Removing a token does not revoke it, and removing a revocation does not undo it.`,
		Args: expectArgs("at least one CID", 1, -1),
		RunE: func(command *cobra.Command, args []string) error {
			tips, err := parseCIDs(args)
			if err != nil {
				return err
			}
			return a.withBackend(command, func(ctx context.Context, b backend) error {
				if err := b.Remove(ctx, tips); err != nil {
					return err
				}
				names := make([]string, len(tips))
				for i, tip := range tips {
					names[i] = tip.String()
				}
				return report(a, map[string][]string{"removed": names}, func() { a.out.line("removed %s", strings.Join(names, " ")) })
			})
		},
	}
}

func (a *app) gcCommand() *cobra.Command {
	var options node.CollectOptions
	command := &cobra.Command{
		Use:   "gc",
		Short: "Drop the blocks that no tip or revocation needs",
		Long: `Drop the blocks that no tip or revocation needs: removed chains, and the cache of fetched tokens.
It is safe beside running imports.`,
		Example: "  cacaonode gc --expired-for 90d --dry-run",
		Args:    noArguments,
		RunE: func(command *cobra.Command, _ []string) error {
			return runQuery(a, command, func(b backend, ctx context.Context) (node.Collected, error) { return b.Collect(ctx, options) }, func(c node.Collected) {
				verb := map[bool]string{false: "dropped", true: "would drop"}[c.DryRun]
				a.out.line("%s %s and %s (%s)", verb, plural(c.Roots, "expired tip"), plural(c.Blocks, "block"), plural(int(c.Bytes), "byte"))
				if c.RoomLacking > 0 {
					say("the disk is too full to give all space back; free %d MiB more, and run gc again", c.RoomLacking>>20+1)
				}
			})
		},
	}
	command.Flags().BoolVar(&options.DryRun, "dry-run", false, "only count what would be dropped")
	command.Flags().Func("expired-for", "also drop the chains that expired at least this `duration` ago, such as 90d", parseInto(&options.ExpiredFor, node.ParseDuration))
	watchRepeats(command, warnOfRepeat, "expired-for")
	return command
}
