package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
)

func (a *app) keyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "key",
		Short: "Make, list and remove signing keys",
		Long: `Make, list and remove the keys that delegate, revoke and request sign with.

A KEY is a bare name, for a key kept in the repo, or the path of a file. Only its owner can read it.
Keys are not part of a backup.`,
		Args: expectArgs("a subcommand: new, show, list or remove", 0, 0),
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	var keyType string
	create := a.keysCommand("new KEY", "Make a key and print its DID", 1, func(repo string, args []string) ([]*node.Key, error) {
		_, absent := os.Stat(repo)
		key, err := node.NewKey(repo, args[0], keyType)
		if _, stillAbsent := os.Stat(repo); absent != nil && stillAbsent == nil {
			sayNewRepo(repo)
		}
		return []*node.Key{key}, err
	})
	create.Flags().StringVar(&keyType, "type", "ed25519", "ed25519, or secp256k1, which is also an Ethereum account")
	show := a.keysCommand("show KEY", "Print a key's DID", 1, func(repo string, args []string) ([]*node.Key, error) {
		key, err := node.LoadKey(repo, args[0])
		return []*node.Key{key}, err
	})
	show.ValidArgsFunction = a.completeKeyArgument
	list := a.keysCommand("list", "List the repo's keys", 0, func(repo string, _ []string) ([]*node.Key, error) { return node.ListKeys(repo) })
	command.AddCommand(create, show, list, a.removeKeyCommand())
	return command
}

func (a *app) removeKeyCommand() *cobra.Command {
	var isConfirmed bool
	command := &cobra.Command{
		Use:   "remove KEY",
		Short: "Delete a key for good",
		Long: `Delete a key for good. At a terminal it asks first; elsewhere it needs --yes.
What the key signed stays valid, and the key can no longer revoke it, so revoke first.`,
		Args:              expectArgs("1 KEY", 1, 1),
		ValidArgsFunction: a.completeKeyArgument,
		RunE: func(_ *cobra.Command, args []string) error {
			repo, err := config.Repo(a.repo)
			if err != nil {
				return err
			}
			key, err := node.RemoveKey(repo, args[0], func(key *node.Key) error {
				if isConfirmed {
					return nil
				}
				return confirmRemoval(key)
			})
			if err != nil {
				return err
			}
			return report(a, key, func() { a.out.line("removed %s %s", key.Name, key.ID) })
		},
	}
	command.Flags().BoolVarP(&isConfirmed, "yes", "y", false, "do not ask")
	return command
}

func confirmRemoval(key *node.Key) error {
	if !isTerminal(os.Stdin) || !isTerminal(os.Stderr) {
		return fmt.Errorf("a key cannot be brought back; to remove %s, add --yes", key.Path)
	}
	fmt.Fprintf(os.Stderr, "Remove %s (%s)? It cannot be brought back. [y/N] ", printable(key.Path), key.ID)
	answer, _ := bufio.NewReader(os.Stdin).ReadString('\n') // no answer means no
	if answer = strings.ToLower(strings.TrimSpace(answer)); answer != "y" && answer != "yes" {
		return errors.New("the key is kept")
	}
	return nil
}

// keysCommand prints one key as its DID alone, for scripts, and a list as a table.
func (a *app) keysCommand(use, short string, arguments int, find func(repo string, args []string) ([]*node.Key, error)) *cobra.Command {
	return &cobra.Command{
		Use: use, Short: short, Args: expectArgs(plural(arguments, "KEY"), arguments, arguments),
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
