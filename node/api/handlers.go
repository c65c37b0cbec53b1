package api

import (
	"context"
	"errors"
	"net/http"
	"os"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

func (s *Server) verify(w http.ResponseWriter, r *http.Request) error {
	var options node.Options
	if err := bind(r, wire.Verifying(&options)); err != nil {
		return err
	}
	return s.node.Verify(r.Context(), r.Body, options, writeLines(w, visitOf(r.Context()).noteVerdict))
}

func (s *Server) authorize(w http.ResponseWriter, r *http.Request) error {
	var request node.Request
	var options node.Options
	if err := bind(r, wire.Authorizing(&request, &options)); err != nil {
		return err
	}
	return s.node.Authorize(r.Context(), r.Body, request, options, writeLines(w, visitOf(r.Context()).noteVerdict))
}

func (s *Server) show(w http.ResponseWriter, r *http.Request) error {
	var options node.Options
	if err := bind(r, wire.Reach(&options)); err != nil {
		return err
	}
	return s.node.Show(r.Context(), r.Body, options, writeLines(w, func(node.Description) {}))
}

func (s *Server) token(w http.ResponseWriter, r *http.Request) error {
	var options node.Options
	tip, err := node.ParseCID(r.PathValue("cid"))
	if err != nil {
		return err
	}
	if err := bind(r, wire.Reach(&options)); err != nil {
		return err
	}
	return s.node.Show(r.Context(), strings.NewReader(tip.String()), options, func(batch node.Batch[node.Description]) error {
		if len(batch.Results[0].Tokens) == 0 {
			return &chain.Problem{Code: chain.MissingProof, CID: tip.String(), Message: "the token " + tip.String() + " was not found"}
		}
		return writeJSON(w, batch.Results[0])
	})
}

func (s *Server) chain(w http.ResponseWriter, r *http.Request) error {
	var options node.Options
	var selection node.Selection
	tip, err := node.ParseCID(r.PathValue("cid"))
	if err != nil {
		return err
	}
	if r.URL.RawQuery != "" { // this is the busiest route, and usually has none
		bundled := wire.Params{"format": wire.Text(&selection.Format), "partial": wire.Flag(&selection.Partial)}
		if err := bind(r, wire.Verifying(&options).With(bundled)); err != nil {
			return err
		}
	}
	if selection.Format != "" && selection.Format != "json" {
		selection.Tips = []cid.Cid{tip}
		return s.writeBundle(w, r, selection, options, tip.String())
	}
	verdict, err := s.node.VerifyCID(r.Context(), tip, options)
	if err != nil {
		return err
	}
	visitOf(r.Context()).noteVerdict(verdict)
	return writeJSON(w, verdict)
}

func (s *Server) export(w http.ResponseWriter, r *http.Request) error {
	var selection node.Selection
	var options node.Options
	if err := bind(r, wire.Exporting(&selection, &options)); err != nil {
		return err
	}
	if r.Method == http.MethodPost {
		selection.Input = r.Body
	}
	v := visitOf(r.Context())
	if selection.All {
		if err := v.require(adminScope, "taking a backup"); err != nil {
			return err
		}
	}
	// GET has no time limit. Even a command must not stall a backup, whose snapshot keeps disk space from coming back.
	if r.Method != http.MethodPost && (selection.All || !v.isCommand()) {
		w = progressWriter{w, s.settings.Timeout.Duration}
	}
	err := s.writeBundle(w, r, selection, options, "export")
	if errors.Is(err, os.ErrDeadlineExceeded) {
		v.audit("cut off an export whose reader had stalled")
	}
	return err
}

func (s *Server) writeBundle(w http.ResponseWriter, r *http.Request, selection node.Selection, options node.Options, name string) error {
	w.Header().Set("Content-Type", mediaType(selection.Format))
	if selection.Format != bundle.Text {
		w.Header().Set("Content-Disposition", `attachment; filename="`+name+`.car"`)
	}
	selection.BeforeWriting = func(exported node.Exported) error {
		w.Header()["Cache-Control"] = noStore // a chain's bundle changes when it is revoked
		w.Header().Set(wire.CountsHeader, wire.FormatCounts(exported.Counts))
		wire.SetWarning(w.Header(), exported.Warning)
		return nil
	}
	return s.node.Export(r.Context(), w, selection, options)
}

func mediaType(format node.Format) string {
	switch format {
	case bundle.Text:
		return "text/plain; charset=utf-8"
	case bundle.CARv2:
		return "application/vnd.ipld.car; version=2"
	}
	return "application/vnd.ipld.car; version=1"
}

func (s *Server) convert(w http.ResponseWriter, r *http.Request) error {
	var form node.Form
	var options node.Options
	format := bundle.Text
	if err := bind(r, wire.Converting(&form, &format, &options)); err != nil {
		return err
	}
	converted, err := s.node.Convert(r.Context(), r.Body, form, format, options)
	if err != nil {
		return err
	}
	switch form {
	case chain.SIWX, chain.ZCAP:
		w.Header().Set("Content-Type", wire.JSON)
	case chain.JWT:
		w.Header().Set("Content-Type", "application/jwt")
	default:
		w.Header().Set("Content-Type", mediaType(format))
	}
	if converted.CID != "" {
		w.Header().Set(wire.CIDHeader, converted.CID)
	}
	wire.SetWarning(w.Header(), converted.Warning)
	_, err = w.Write(converted.Data)
	return err
}

// withJSON adapts a method that takes a JSON body and the options for judging.
func withJSON[In, Out any](method func(context.Context, In, node.Options) (Out, error)) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		var options node.Options
		if err := bind(r, wire.Judging(&options)); err != nil {
			return err
		}
		v := visitOf(r.Context())
		v.decodesBetweenWaits = true
		body, err := readJSON[In](r, v.server.limits)
		if err != nil {
			return err
		}
		result, err := method(r.Context(), body, options)
		if err != nil {
			return err
		}
		return writeJSON(w, result)
	}
}

func (s *Server) prepare(ctx context.Context, draft node.Draft, options node.Options) (wire.Message, error) {
	message, err := s.node.Prepare(ctx, draft, options)
	return wire.Message{Message: message, Warnings: draft.Warnings()}, err
}

// withQuery adapts a method whose one argument comes from the query.
func withQuery[In, Out any](params func(*In) wire.Params, method func(context.Context, In) (Out, error)) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		var argument In
		if err := bind(r, params(&argument)); err != nil {
			return err
		}
		result, err := method(r.Context(), argument)
		if err != nil {
			return err
		}
		return writeJSON(w, result)
	}
}

func withoutArguments[Out any](method func(context.Context) (Out, error)) func(http.ResponseWriter, *http.Request) error {
	return withQuery(func(*struct{}) wire.Params { return nil }, func(ctx context.Context, _ struct{}) (Out, error) { return method(ctx) })
}
