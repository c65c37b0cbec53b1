package api

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

// The handlers that change the store. Each logs what it did.

func (s *Server) importInput(w http.ResponseWriter, r *http.Request) error {
	var options node.Options
	if err := bind(r, wire.Importing(&options)); err != nil {
		return err
	}
	v, answer := visitOf(r.Context()), writeLines(w, s.metrics.countImport)
	options.Restored = func(counts node.Counts) {
		w.Header().Set(http.TrailerPrefix+wire.CountsHeader, wire.FormatCounts(counts))
	}
	var stored cidSample
	err := s.node.Import(r.Context(), r.Body, options, func(batch node.Batch[node.Imported]) error {
		for _, result := range batch.Results { // before answering, since they are stored even if the client has gone
			v.noteVerdict(result.Verdict)
			v.auditRevocation(result)
			if result.Stored {
				stored.add(result.CID)
			}
		}
		if v.isRestore {
			w.Header().Set("Trailer", wire.CountsHeader)
		}
		return answer(batch)
	})
	if v.isRestore {
		v.audit("restored a backup", stored.attribute(), finishedAttribute(err))
	} else if stored.count > 0 {
		v.audit("imported", stored.attribute(), finishedAttribute(err))
	}
	return err
}

// finishedAttribute marks the line of an action that may have failed after changing something.
func finishedAttribute(err error) slog.Attr { return slog.Bool("finished", err == nil) }

func (s *Server) delegate(ctx context.Context, signed node.Signed, options node.Options) (node.Imported, error) {
	result, err := s.node.Delegate(ctx, signed, options)
	if err == nil {
		visitOf(ctx).audit("delegated", slog.String("cid", result.CID), slog.String("issuer", result.Issuer), slog.String("audience", result.Audience))
	}
	return result, err
}

func (s *Server) revoke(ctx context.Context, signed node.Signed, options node.Options) (node.Imported, error) {
	result, err := s.node.Revoke(ctx, signed, options)
	if err == nil {
		visitOf(ctx).auditRevocation(result)
	}
	return result, err
}

func (s *Server) remove(ctx context.Context, tips []cid.Cid) (removed wire.Removed, err error) {
	if len(tips) == 0 {
		return removed, failf(http.StatusBadRequest, `name the tips to remove with the parameter "cid"`)
	}
	if err := s.node.Remove(ctx, tips); err != nil {
		return removed, err
	}
	for _, tip := range tips {
		removed.Removed = append(removed.Removed, tip.String())
	}
	var sample cidSample
	sample.add(removed.Removed...)
	visitOf(ctx).audit("removed", sample.attribute())
	return removed, nil
}

func (s *Server) collect(ctx context.Context, options node.CollectOptions) (node.Collected, error) {
	collected, err := s.node.Collect(ctx, options)
	if !options.DryRun {
		visitOf(ctx).audit("ran gc", slog.Int("tips", collected.Roots), slog.Int("blocks", collected.Blocks), finishedAttribute(err))
	}
	return collected, err
}

func (s *Server) check(ctx context.Context, acceptLoss bool) (node.Report, error) {
	run, message := s.node.Check, "checked the store"
	if acceptLoss {
		run, message = s.node.AcceptLoss, "accepted a loss"
	}
	report, err := run(ctx)
	visitOf(ctx).audit(message, slog.Bool("ok", report.OK), finishedAttribute(err))
	return report, err
}
