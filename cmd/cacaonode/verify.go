package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) verifyCommand() *cobra.Command {
	var options node.Options
	var signIn signInSource
	command := &cobra.Command{
		Use:   "verify SOURCE...",
		Short: "Say whether a chain holds, and why",
		Long: `Say whether a chain holds, and why.

Parents are looked for in the input, the store, then peers. Only what was fetched is stored.
Unless --owner or [owners] says who owns a resource, anyone may have signed the chain's root:
read whom each grant is from, or use authorize.

A SOURCE may hold many tokens, or be a folder. Each tip gets its own verdict, and the exit
status is the worst. Files are judged apart: a parent or revocation in one does not count for
another. For a sign-in, --message and --signature take the place of a SOURCE.`,
		Example: "  cacaonode verify presentation.car --owner did:pkh:eip155:1:0x…\n  cacaonode verify bafyrei… --json",
		Args:    signIn.orSources,
		RunE: func(command *cobra.Command, args []string) error {
			printer := verdictPrinter{
				app: a, yes: "the chain holds", no: "the chain does not hold",
				yesToRevocation: "this is a revocation, and grants nothing; it holds",
			}
			verify := func(ctx context.Context, b backend, s *source) error {
				if s.isAmongOthers {
					printer.file = s.name
				}
				return b.Verify(ctx, s.Input, options, printer.print)
			}
			if len(args) == 0 {
				return a.withSignIn(command, signIn, verify)
			}
			return a.withSources(command, args, verify)
		},
	}
	signIn.flags(command)
	judgingFlags(command, &options)
	command.Flags().StringVar(&options.Audience, "audience", "", "the `DID` or URI that the tip must be addressed to")
	watchRepeats(command, refuseRepeat, "audience")
	signInFlags(command, &options)
	return command
}

func signInFlags(command *cobra.Command, options *node.Options) {
	command.Flags().StringVar(&options.Domain, "domain", "", "the domain that the tip must name")
	command.Flags().StringVar(&options.Nonce, "nonce", "", "the nonce that the tip must have")
	watchRepeats(command, refuseRepeat, "domain", "nonce")
}

func (a *app) authorizeCommand() *cobra.Command {
	var options node.Options
	var request node.Request
	var fields string
	command := &cobra.Command{
		Use:   "authorize SOURCE --audience DID --resource URI --ability A",
		Short: "Say whether a chain lets an audience do one thing",
		Long: `Say whether a chain lets an audience do one thing.

The resource needs a known owner: itself if it is a DID, else --owner, else [owners].
A chain is no secret, so you must have authenticated the audience yourself.`,
		Example: `  cacaonode authorize bafyrei… --audience did:key:z6Mk… --owner did:pkh:eip155:1:0x… \
    --resource https://files.example.com/a.txt --ability crud/update --context '{"status":"draft"}'`,
		Args: oneSource,
		RunE: func(command *cobra.Command, args []string) error {
			request.Context = json.RawMessage(fields)
			asked := fmt.Sprintf("%s on %s", request.Ability, request.Resource)
			return a.withSource(command, args[0], func(ctx context.Context, b backend, input io.Reader) error {
				printer := verdictPrinter{app: a, yes: asked + " is allowed", no: asked + " is refused"}
				return b.Authorize(ctx, input, request, options, printer.print)
			})
		},
	}
	flags := command.Flags()
	flags.StringVar(&request.Audience, "audience", "", "the `DID` that asks")
	flags.StringVar(&request.Resource, "resource", "", "the `URI` that it asks about")
	flags.StringVar(&request.Ability, "ability", "", "what it wants to do, such as crud/read")
	flags.StringVar(&fields, "context", "", "a `JSON` object that must meet the caveats (default {})")
	watchRepeats(command, refuseRepeat, "audience", "resource", "ability", "context")
	requireFlags(command, "audience", "resource", "ability")
	judgingFlags(command, &options)
	signInFlags(command, &options)
	return command
}

type verdictPrinter struct {
	*app
	yes, no string
	file    string // where the next verdicts are from, if there are several sources
	printed int
	// yesToRevocation, if set, replaces yes for a revocation, whose drawing shows a chain that no longer holds.
	yesToRevocation string
}

func (p *verdictPrinter) print(batch node.Batch[*node.Verdict]) error {
	for _, verdict := range batch.Results {
		p.noteVerdict(verdict)
		named := struct {
			File string `json:"file,omitempty"`
			*node.Verdict
		}{p.file, verdict}
		if err := report(p.app, named, func() { p.draw(verdict) }); err != nil {
			return err
		}
	}
	return p.out.Flush()
}

func (p *verdictPrinter) draw(verdict *node.Verdict) {
	if p.printed++; p.printed > 1 {
		p.out.line("")
	}
	if p.file != "" {
		p.out.line("%s:", p.file)
	}
	yes := p.yes
	if len(verdict.Tokens) > 0 && len(verdict.Tokens[0].Revokes) > 0 {
		yes = cmp.Or(p.yesToRevocation, p.yes)
	}
	drawVerdict(p.out, verdict, headline(verdict, yes, p.no))
}

func headline(verdict *node.Verdict, yes, no string) string {
	switch verdict.Status {
	case node.Valid:
		if verdict.Expires == nil {
			return fmt.Sprintf("%s at %s, and does not expire", yes, formatTime(&verdict.At))
		}
		return fmt.Sprintf("%s at %s, until %s", yes, formatTime(&verdict.At), formatTime(verdict.Expires))
	case node.Incomplete:
		if problemCodes(verdict) == "revocations_unknown" {
			return "the node cannot tell whether the chain is revoked (revocations_unknown); try again when it can reach its peers"
		}
		return fmt.Sprintf("something is out of reach (%s); supply it with import, --peer or --rpc", problemCodes(verdict))
	}
	return fmt.Sprintf("%s at %s (%s)", no, formatTime(&verdict.At), problemCodes(verdict))
}

func problemCodes(verdict *node.Verdict) string {
	var all []string
	for _, problem := range verdict.Problems {
		if !slices.Contains(all, string(problem.Code)) {
			all = append(all, string(problem.Code))
		}
	}
	return strings.Join(all, ", ")
}
