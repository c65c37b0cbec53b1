package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) acceptStoreCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "accept-store",
		Short: "Let a replica use another store than the one that it has had",
		Long: `A replica's repo remembers its store, and refuses an empty database or another store. This command makes it
remember the store that is at store.url instead, and makes one there if the database is empty.

A chain that was revoked only in the former store is valid again. Stop the daemon first.`,
		Args: noArguments,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx, stop := untilSignal(command)
			defer stop()
			repo, settings, err := a.settings()
			if err != nil {
				return err
			}
			stats, err := node.AcceptStore(ctx, repo, settings)
			if errors.Is(err, node.ErrDaemon) {
				return fmt.Errorf("%w; stop it first", err)
			} else if err != nil {
				return err
			}
			return report(a, stats, func() {
				a.out.line("accepted a store with %s and %s",
					plural(int(stats.Tokens), "token"), plural(int(stats.Revocations), "revocation"))
			})
		},
	}
}
