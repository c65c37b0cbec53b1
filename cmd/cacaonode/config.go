package main

import (
	"errors"
	"io/fs"
	"os"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) configCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "config",
		Short: "Show the settings",
		Args:  expectArgs("a subcommand: show", 0, 0),
		RunE:  func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(&cobra.Command{
		Use:   "show",
		Short: "Print the settings in force, with secrets hidden",
		Long: `Print the settings in force, as TOML: the defaults, then the repo's config.toml, then the environment.
A running daemon is not asked, so its own flags and environment are not shown.

HIDDEN stands for each token, the database's password, and all of an RPC endpoint but its host.`,
		Args: noArguments,
		RunE: func(*cobra.Command, []string) error { return a.showSettings() },
	})
	return command
}

func (a *app) showSettings() error {
	repo, settings, err := a.settings()
	if err != nil {
		return err
	}
	if _, err := os.Stat(repo); errors.Is(err, fs.ErrNotExist) {
		say("there is no repo in %s; these are the defaults, with what the environment sets", repo)
	}
	text, err := toml.Marshal(node.WithDefaults(settings.Redacted()))
	if err != nil {
		return err
	}
	var sections map[string]any // so that JSON has the file's names
	if err := toml.Unmarshal(text, &sections); err != nil {
		return err
	}
	return report(a, sections, func() {
		for line := range strings.SplitSeq(strings.TrimSpace(string(text)), "\n") {
			a.out.line("%s", line)
		}
	})
}
