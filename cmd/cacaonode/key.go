package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
)

func (a *app) keyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "key",
		Short: "Make and list signing keys",
		Long: `Make and list the keys that delegate and revoke sign with.

A KEY is a bare name, for a key kept in the repo, or the path of a file. Only its owner can read it.
Keys are not part of a backup.`,
		Args: needs("a subcommand: new, show or list", 0, 0),
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	var keyType string
	create := a.keysCommand("new KEY", "Make a key and print its DID", 1, func(repo string, args []string) ([]*node.Key, error) {
		_, absent := os.Stat(repo)
		key, err := node.NewKey(repo, args[0], keyType)
		if _, stillAbsent := os.Stat(repo); absent != nil && stillAbsent == nil {
			sayNew(repo)
		}
		return []*node.Key{key}, err
	})
	create.Flags().StringVar(&keyType, "type", "ed25519", "ed25519, or secp256k1, which is also an Ethereum account")
	command.AddCommand(create,
		a.keysCommand("show KEY", "Print a key's DID", 1, func(repo string, args []string) ([]*node.Key, error) {
			key, err := node.LoadKey(repo, args[0])
			return []*node.Key{key}, err
		}),
		a.keysCommand("list", "List the repo's keys", 0, func(repo string, _ []string) ([]*node.Key, error) { return node.ListKeys(repo) }),
	)
	return command
}

// keysCommand prints one key as its DID alone, for scripts, and a list as a table.
func (a *app) keysCommand(use, short string, arguments int, find func(repo string, args []string) ([]*node.Key, error)) *cobra.Command {
	return &cobra.Command{
		Use: use, Short: short, Args: needs(plural(arguments, "KEY"), arguments, arguments),
		RunE: func(_ *cobra.Command, args []string) error {
			repo, err := config.Repo(a.repo)
			if err != nil {
				return err
			}
			keys, err := find(repo, args)
			for i := 0; i < len(keys) && err == nil; i++ {
				err = report(a, keys[i], func() {
					if key := keys[i]; arguments == 0 {
						a.out.line("%-12s %-9s %s %s", key.Name, key.Type, key.ID, key.Ethereum)
					} else {
						a.out.line("%s", key.ID)
					}
				})
			}
			return err
		},
	}
}
