// Command cacaonode stores, fetches and verifies chains of capability tokens. Run it with --help.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	_ "github.com/cacaonode/cacaonode/cmd/cacaonode/internal/pacer"
	"github.com/cacaonode/cacaonode/node"
)

// The exit statuses besides 0, which means valid or done.
const (
	exitInvalid    = 1
	exitFailed     = 2
	exitIncomplete = 3
)

func main() { os.Exit(run(os.Args[1:])) }

// app is what every command shares.
type app struct {
	repo     string
	json     bool
	out      *output
	status   int
	isParsed bool // the command line was understood
}

func run(args []string) int {
	a := &app{out: &output{Writer: bufio.NewWriterSize(os.Stdout, 64<<10), isTerminal: isTerminal(os.Stdout)}}
	setLogger(slog.New(warningHandler{}))
	program := a.programCommand()
	program.SetArgs(args)
	command, err := program.ExecuteContextC(context.Background())
	if err = errors.Join(err, a.out.Flush()); err == nil {
		return a.status
	}
	if problem, ok := errors.AsType[*node.Problem](err); ok {
		say("%s: %s", problem.Code, err)
		if problem.Code == "missing_proof" || problem.Code == "needs_rpc" || problem.Code == "revocations_unknown" {
			return exitIncomplete
		}
		return exitInvalid
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted; whatever was reported as stored is safe")
	}
	if say("%s", err); !a.isParsed {
		fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", command.CommandPath())
	}
	return exitFailed
}

// noteVerdict folds a verdict into the exit status. Invalid outranks incomplete.
func (a *app) noteVerdict(verdict *node.Verdict) {
	switch {
	case verdict.Status == node.Valid:
	case verdict.Status == node.Incomplete && a.status != exitInvalid:
		a.status = exitIncomplete
	default:
		a.status = exitInvalid
	}
}

func (a *app) programCommand() *cobra.Command {
	program := &cobra.Command{
		Use:   "cacaonode",
		Short: "Store, fetch and verify chains of CACAOs, UCANs and other capability tokens",
		Long: `Store, fetch and verify chains of CACAOs, UCANs and other capability tokens.

A SOURCE is a CID, a file, - for standard input, or the text of a presentation: a token with its parents.
A chain runs from its root, which an owner signs, to its tip, the token that is presented.
Commands use the daemon if one holds the repo, and open the repo themselves if not.

Exit status: 0 valid, 1 invalid, 3 incomplete, 2 could not run.`,
		Version:       thisBuild().Version,
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(command *cobra.Command, _ []string) error {
			if err := errors.Join(command.ValidateRequiredFlags(), command.ValidateFlagGroups(), refuseEmptyFlags(command), checkRepeats(command)); err != nil {
				return err
			}
			a.isParsed = true
			return nil
		},
	}
	program.PersistentFlags().StringVar(&a.repo, "repo", "", "the repo's `folder` (default $CACAONODE_PATH, else ~/.cacaonode)")
	program.PersistentFlags().BoolVar(&a.json, "json", false, "print JSON, one line for each result")
	program.SetFlagErrorFunc(explainFlagError)
	cobra.EnableCommandSorting = false
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Ask about a chain:", []*cobra.Command{a.verifyCommand(), a.authorizeCommand(), a.showCommand()}},
		{"Move tokens:", []*cobra.Command{a.importCommand(), a.exportCommand(), a.convertCommand()}},
		{"Sign:", []*cobra.Command{a.keyCommand(), a.delegateCommand(), a.revokeCommand(), a.requestCommand()}},
		{"Keep the store:", []*cobra.Command{
			a.listCommand(), a.removeCommand(), a.gcCommand(), a.checkCommand(), a.acceptStoreCommand(),
		}},
		{"Run a node:", []*cobra.Command{a.daemonCommand(), a.idCommand(), a.peersCommand(), a.configCommand()}},
	} {
		program.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, command := range group.commands {
			command.GroupID = group.title
			program.AddCommand(command)
		}
	}
	program.AddCommand(a.versionCommand())
	a.addCompletions(program)
	return program
}
