package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
)

// flagValues are suggestions by a flag's name or, where commands differ, by "command flag".
var flagValues = map[string][]string{
	"format":         {"car", "carv2", "text"},
	"show format":    {"text", "dot"},
	"to":             {"caip74", "caip196", "siwx", "jwt", "zcap"},
	"type":           {"ed25519", "secp256k1"},
	"ability":        {"crud/read", "crud/create", "crud/update", "crud/delete"},
	"request":        {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"},
	"at":             {"now"},
	"not-before":     {"now", "1h", "1d", "1w"},
	"expires":        {"1h", "1d", "1w", "30d", "never"},
	"expires-before": {"now", "1h", "1d", "1w"},
	"expired-for":    {"1d", "1w", "30d", "90d"},
}

var (
	flagsTakingFiles    = []string{"output", "message", "chain", "delegate parent"}
	flagsTakingDIDs     = []string{"audience", "issuer", "owner", "root"}
	commandsTakingFiles = []string{"verify", "authorize", "show", "import", "convert", "revoke"}
)

// addCompletions covers a command and all below it. Nothing here opens the store or makes a repo.
func (a *app) addCompletions(command *cobra.Command) {
	if command.ValidArgsFunction == nil && (command.Parent() != command.Root() || !slices.Contains(commandsTakingFiles, command.Name())) {
		command.ValidArgsFunction = cobra.NoFileCompletions
	}
	command.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		_ = command.RegisterFlagCompletionFunc(flag.Name, a.flagCompletion(command.Name(), flag.Name)) // fails only for an unknown or repeated flag
	})
	for _, child := range command.Commands() {
		a.addCompletions(child)
	}
}

func (a *app) flagCompletion(command, flag string) cobra.CompletionFunc {
	for _, name := range []string{command + " " + flag, flag} {
		switch {
		case flagValues[name] != nil:
			return cobra.FixedCompletions(flagValues[name], cobra.ShellCompDirectiveNoFileComp)
		case slices.Contains(flagsTakingFiles, name):
			return cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
		case slices.Contains(flagsTakingDIDs, name):
			return a.completeDIDs
		case name == "key":
			return a.completeKeyNames
		case name == "repo":
			return cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
		}
	}
	return cobra.NoFileCompletions
}

// completeKeyNames leaves the shell to offer files if no name fits, since a KEY may be a path.
func (a *app) completeKeyNames(_ *cobra.Command, _ []string, typed string) (names []cobra.Completion, _ cobra.ShellCompDirective) {
	for _, key := range a.keysToSuggest() {
		if strings.HasPrefix(key.Name, typed) {
			names = append(names, cobra.CompletionWithDesc(printable(key.Name), key.ID))
		}
	}
	if names == nil {
		return nil, cobra.ShellCompDirectiveDefault
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func (a *app) completeKeyArgument(command *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return a.completeKeyNames(command, args, typed)
}

func (a *app) completeDIDs(*cobra.Command, []string, string) (ids []cobra.Completion, _ cobra.ShellCompDirective) {
	for _, key := range a.keysToSuggest() {
		ids = append(ids, cobra.CompletionWithDesc(key.ID, printable(key.Name)))
		if key.Ethereum != "" {
			ids = append(ids, cobra.CompletionWithDesc(key.Ethereum, printable(key.Name)))
		}
	}
	return ids, cobra.ShellCompDirectiveNoFileComp
}

func (a *app) keysToSuggest() []*node.Key {
	repo, err := config.Repo(a.repo)
	if err != nil {
		return nil
	}
	keys, _ := node.ListKeys(repo) // a shell has nowhere to show the error
	return keys
}
