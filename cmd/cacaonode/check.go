package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) checkCommand() *cobra.Command {
	var acceptLoss bool
	command := &cobra.Command{
		Use:   "check",
		Short: "Find damage in the store, repair it and say what is lost",
		Long: `Hash every stored block again, prove the revocations and rebuild the indexes. A store that no longer
opens is rebuilt from all that is whole. Whatever is dropped is first copied into the repo's "damaged" folder.

What is lost is reported by every check until you import it again, or accept the loss.
Exit status: 0 if nothing is damaged or lost, and 1 otherwise.`,
		Args: noArguments,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx, stop := untilSignal(command)
			defer stop()
			r, err := a.check(ctx, acceptLoss)
			if err != nil {
				return err
			}
			if !r.OK {
				a.status = exitInvalid
			}
			return report(a, r, func() { a.printReport(r) })
		},
	}
	command.Flags().BoolVar(&acceptLoss, "accept-loss", false, "stop reporting what an earlier check found lost, and repair a store even if revocations may be lost")
	return command
}

func (a *app) check(ctx context.Context, acceptLoss bool) (r node.Report, err error) {
	b, err := a.connect(ctx)
	if errors.Is(err, node.ErrDamaged) {
		repo, _, _ := a.settings() // connect has read them
		return node.Repair(ctx, repo, acceptLoss)
	} else if err != nil {
		return r, err
	}
	if acceptLoss {
		r, err = b.AcceptLoss(ctx)
	} else {
		r, err = b.Check(ctx)
	}
	return r, errors.Join(err, b.Close())
}

func (a *app) printReport(r node.Report) {
	for _, sentence := range r.Files {
		a.out.line("%s", sentence)
	}
	for _, name := range r.Damaged {
		a.out.line("%s was damaged, and has been dropped", name)
	}
	for _, name := range r.Lost {
		a.out.line("%s is lost, or is a revocation that rests on a lost token; import it again", name)
	}
	if r.Unnamed > 0 {
		a.out.line("%s lost without a trace; import a backup, then run check --accept-loss", plural(int(r.Unnamed), "token"))
	}
	if r.Copy != "" {
		a.out.line("the damaged data is kept in %s; delete that when you no longer want it", r.Copy)
	}
	word := map[bool]span{true: {green, "ok"}, false: {red, "damaged"}}[r.OK]
	a.out.spans(word, span{plain, ": checked " + plural(r.Blocks, "block") + " and made " + plural(r.Repaired, "index repair")})
}
