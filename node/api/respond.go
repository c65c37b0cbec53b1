package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strconv"
	"sync"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/wire"
	"github.com/cacaonode/cacaonode/store"
)

// response remembers the status, which is zero until the answer has begun.
type response struct {
	http.ResponseWriter
	status  int
	onBegin func() // may be nil
}

func (w *response) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *response) begin(status int) {
	if w.status != 0 {
		return
	}
	if w.status = status; w.onBegin != nil {
		w.onBegin()
	}
}

func (w *response) WriteHeader(status int) {
	w.begin(status)
	w.ResponseWriter.WriteHeader(status)
}

func (w *response) Write(data []byte) (int, error) {
	w.begin(http.StatusOK)
	return w.ResponseWriter.Write(data)
}

// failure is an error with its status decided.
type failure struct {
	wire.Problem
	missingScope scope
	cause        error // for the log alone
}

func (f *failure) Error() string { return f.Detail }

func failf(status int, format string, args ...any) *failure {
	return &failure{Problem: wire.Problem{Type: "about:blank", Title: http.StatusText(status), Status: status, Detail: fmt.Sprintf(format, args...)}}
}

func (s *Server) classify(err error) *failure {
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		err = s.bodyTooLarge()
	}
	if decided, ok := errors.AsType[*failure](err); ok {
		return decided
	}
	status := http.StatusInternalServerError
	problem, byRule := errors.AsType[*chain.Problem](err)
	switch {
	case byRule && problem.Code == chain.MissingProof, errors.Is(err, store.ErrNotFound):
		status = http.StatusNotFound
	case byRule:
		status = http.StatusUnprocessableEntity
	case errors.Is(err, node.ErrBadRequest), errors.Is(err, bundle.ErrUnreadable):
		status = http.StatusBadRequest
	case errors.Is(err, store.ErrUnavailable): // the cause names the database's host and user
		f := failf(http.StatusServiceUnavailable, "%s now; try again, and see the node's log", store.ErrUnavailable)
		f.cause = err
		return f
	case errors.Is(err, store.ErrDiskFull):
		status = http.StatusInsufficientStorage
	case errors.Is(err, os.ErrDeadlineExceeded):
		return failf(http.StatusRequestTimeout, "the body did not arrive within the time limit (api.timeout)")
	case errors.Is(err, context.DeadlineExceeded):
		return failf(http.StatusServiceUnavailable, "the request took longer than the time limit (api.timeout)")
	case errors.Is(err, context.Canceled):
		return failf(http.StatusServiceUnavailable, "the request was cut short, by its sender or because the node is stopping")
	}
	f := failf(status, "%s", err)
	if byRule {
		f.Code, f.CID = problem.Code, problem.CID
	}
	return f
}

// fail reports an error as well as it still can.
func (s *Server) fail(w *response, r *http.Request, f *failure) {
	if (f.Status == http.StatusInternalServerError || f.Status == http.StatusInsufficientStorage) && r.Context().Err() == nil {
		s.logger.Error("a request failed", "route", r.Pattern, "error", f.Detail)
	}
	if f.cause != nil {
		s.auditLog.info("a request failed for the database", slog.String("route", r.Pattern), slog.String("error", f.cause.Error()))
	}
	switch {
	case w.status == 0:
		w.Header().Del("Content-Disposition")
		w.Header().Set("Content-Type", wire.ProblemJSON)
		w.Header()["Cache-Control"] = noStore
		if f.Status == http.StatusTooManyRequests || f.cause != nil {
			w.Header().Set("Retry-After", "1")
		}
		if f.missingScope != noScope {
			w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope", scope="`+f.missingScope.String()+`"`)
		}
		w.WriteHeader(f.Status)
		_ = json.NewEncoder(w).Encode(f.Problem) // there is nobody left to tell of a failure
	case w.Header().Get("Content-Type") == wire.JSONLines:
		_ = json.NewEncoder(w).Encode(wire.Failure{Error: &f.Problem})
	default:
		panic(http.ErrAbortHandler) // half a bundle must not look whole
	}
}

var jsonType, noStore = []string{wire.JSON}, []string{"no-store"}

// answerBuffers spare a warm verdict the largest of its allocations.
var answerBuffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

const largestKeptBuffer = 64 << 10

func writeJSON[T any](w http.ResponseWriter, body T) error {
	encoded := answerBuffers.Get().(*bytes.Buffer)
	defer func() {
		if encoded.Reset(); encoded.Cap() <= largestKeptBuffer {
			answerBuffers.Put(encoded)
		}
	}()
	if err := json.NewEncoder(encoded).Encode(body); err != nil {
		return err
	}
	header := w.Header()
	header["Content-Type"], header["Cache-Control"] = jsonType, noStore
	header["Content-Length"] = []string{strconv.Itoa(encoded.Len())}
	_, err := w.Write(encoded.Bytes())
	return err
}

// writeLines writes one line of JSON for each tip, as soon as it is known. One tip is thus plain JSON.
func writeLines[T any](w http.ResponseWriter, each func(T)) func(node.Batch[T]) error {
	encoder := json.NewEncoder(w)
	return func(batch node.Batch[T]) error {
		w.Header().Set(wire.TipsHeader, strconv.Itoa(batch.Total))
		if w.Header().Set("Content-Type", wire.JSONLines); batch.Total == 1 {
			w.Header().Set("Content-Type", wire.JSON)
		}
		for _, result := range batch.Results {
			each(result)
			if err := encoder.Encode(result); err != nil {
				return err
			}
		}
		if batch.Total == 1 {
			return nil
		}
		return http.NewResponseController(w).Flush()
	}
}

// bind reads the query into the fields that params names.
func bind(r *http.Request, params wire.Params) error {
	if err := params.Decode(r.URL.RawQuery); err != nil {
		return failf(http.StatusBadRequest, "%s", err)
	}
	return nil
}
