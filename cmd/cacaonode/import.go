package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) importCommand() *cobra.Command {
	var options node.Options
	command := &cobra.Command{
		Use:   "import FILE...",
		Short: "Verify presentations and store them",
		Long: `Verify presentations and store them. A FILE may be any SOURCE, a folder or a backup.

Each tip is printed once it and its parents are safe on disk. An authentic token is stored
even if it is not valid now, so stored does not mean valid.

Exit status: 0 if every tip was stored, 1 if any was refused, 2 if a file could not be read.`,
		Args: expectArgs("at least one FILE", 1, -1),
		RunE: func(command *cobra.Command, args []string) error {
			return a.withSources(command, args, func(ctx context.Context, b backend, s *source) error {
				return a.importOne(ctx, b, s, options)
			})
		},
	}
	judgingFlags(command, &options)
	return command
}

func (a *app) importOne(ctx context.Context, b backend, s *source, options node.Options) error {
	progress := startProgress(s.name)
	defer progress.stop()
	var stored, refused, skipped int
	var restored *node.Counts
	options.Restored = func(counts node.Counts) { restored = &counts }
	handovers := handoverPrinter{}
	printBatch := printEach(a, func(result node.Imported) {
		handovers.say(result.Handover)
		skipped += result.Skipped
		if result.Stored {
			stored++
		} else {
			refused++
			a.status = exitInvalid
		}
	}, a.printImported)
	err := b.Import(ctx, s.Input, options, func(batch node.Batch[node.Imported]) error {
		return progress.advance(len(batch.Results), batch.Total, func() error { return printBatch(batch) })
	})
	if restored != nil {
		say("%s: restored %s and refused %s; the store holds %s",
			s.name, plural(stored, "tip"), plural(refused, "token"), restored)
	}
	if skipped > 0 {
		say("%s: skipped %s that no tip reaches", s.name, plural(skipped, "block"))
	}
	return err
}

// handoverPrinter remembers what it has said of each peer, so that a large import says it once.
type handoverPrinter map[string]bool

func (said handoverPrinter) say(handover *node.Handover) {
	for i := 0; handover != nil && i < len(handover.Peers); i++ {
		peer := handover.Peers[i]
		sentence := "the peer " + peer.Peer + " took the revocation"
		if !peer.Took {
			sentence = "warning: the peer " + peer.Peer + " did not take the revocation, and may go on calling the chain valid: " + peer.Reason
		}
		if !said[sentence] {
			said[sentence] = true
			say("%s", sentence)
		}
	}
}

func (a *app) printImported(result node.Imported) {
	outcome := span{green, "stored "}
	if !result.Stored {
		outcome = span{red, "refused"}
	}
	a.out.spans(outcome, span{plain, " " + result.CID + " "}, span{statusColours[string(result.Status)], string(result.Status)})
	for _, p := range result.Problems {
		if p.CID != result.CID {
			p.Message += " (" + p.CID + ")"
		}
		a.out.line("  %s: %s", p.Code, p.Message)
	}
}
