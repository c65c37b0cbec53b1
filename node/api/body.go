package api

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/budget"
)

// slowBody is how long a body may take to arrive and find room before its request counts as waiting.
const slowBody = time.Second

// handleWithBody runs a route once its whole body is here, and there is room to decode it.
func (v *visit) handleWithBody(r *http.Request, route route) error {
	claim := v.server.bodies.Claim()
	defer claim.Release()
	slow := time.AfterFunc(slowBody, func() { v.moveToWaiting() })
	defer slow.Stop()
	body, err := v.receive(r, claim)
	if err != nil {
		return err
	}
	defer body.Close() //nolint:errcheck // It is only a copy.
	// A command's larger body is a binary CAR, which is read in place, or is refused unread.
	if body.Size() <= v.server.bodyLimit() {
		if err := claim.AwaitDecoding(r.Context(), min(body.Weight(), v.server.bodyLimit())); err != nil {
			return err
		}
	}
	slow.Stop()
	r.Body, v.decoding = body, claim
	v.response.onBegin = v.endDecoding
	defer v.endDecoding()
	return route.handle(&v.response, r)
}

// endDecoding comes before a wait for the network or for the answer's reader, which must not hold up other bodies.
func (v *visit) endDecoding() {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	if v.decoding != nil {
		v.decoding.EndDecoding()
		v.decoding = nil
	}
}

func (v *visit) receive(r *http.Request, claim *budget.Claim) (*node.Input, error) {
	s, control := v.server, http.NewResponseController(&v.response)
	defer context.AfterFunc(s.aborted, func() { _ = control.SetReadDeadline(time.Now()) })()
	body, err := v.spool(r, claim)
	if err != nil && s.aborted.Err() != nil {
		return nil, s.aborted.Err()
	}
	return body, err
}

func (v *visit) spool(r *http.Request, claim *budget.Claim) (*node.Input, error) {
	if v.isCommand() {
		return node.Spool(r.Body)
	}
	if r.ContentLength > v.server.bodyLimit() {
		return nil, v.server.bodyTooLarge()
	}
	limited := http.MaxBytesReader(v.response.ResponseWriter, r.Body, v.server.bodyLimit())
	body, err := node.Spool(&budgetedReader{from: limited, claim: claim})
	if !errors.Is(err, budget.ErrSpent) {
		return body, err
	}
	claim.Release()
	if _, err := io.Copy(io.Discard, limited); err != nil { // many clients read no answer until they have sent all
		return nil, err
	}
	return nil, failf(http.StatusTooManyRequests, "other requests' bodies have taken the room for this one (api.in_flight_bytes); try again")
}

type budgetedReader struct {
	from  io.Reader
	claim *budget.Claim
	size  int64
}

func (p *budgetedReader) Read(into []byte) (int, error) {
	n, err := p.from.Read(into)
	p.size += int64(n)
	if spent := p.claim.GrowTo(p.size); spent != nil {
		return 0, spent
	}
	_, isTooLarge := errors.AsType[*http.MaxBytesError](err)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, os.ErrDeadlineExceeded) && !isTooLarge {
		return n, failf(http.StatusBadRequest, "the body did not arrive whole: %s", err)
	}
	return n, err
}

func (s *Server) bodyLimit() int64 { return int64(s.limits.Input) }

func (s *Server) bodyTooLarge() error {
	err := failf(http.StatusRequestEntityTooLarge, "the body is over the limit of %d (limits.input); the command line streams a CAR of any size", s.bodyLimit())
	err.Code = chain.TooLarge
	return err
}
