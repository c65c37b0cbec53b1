package exchange

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-msgio"

	"github.com/cacaonode/cacaonode/chain"
)

// The revocation protocol is questions and answers on one stream, each a varint length and JSON.
const (
	revocationProtocol protocol.ID = "/cacaonode/revocations/1.0.0"

	logPage         = 256
	largestQuestion = 2 << 20
	largestAnswer   = 96 << 20 // base64 of the largest chain
	strangersAnswer = 4 << 20  // a stranger gets to use less memory
	answerTimeout   = 15 * time.Second
)

// question has one field set.
type question struct {
	After *string  `json:"after,omitempty"` // list the log from this cursor
	About [][]byte `json:"about,omitempty"` // list the revocations of these signed keys
	Get   *cid.Cid `json:"get,omitempty"`   // send this revocation's bundle
	Offer []byte   `json:"offer,omitempty"` // take this bundle
}

type answer struct {
	Entries []LogEntry `json:"entries,omitempty"`
	About   []cid.Cid  `json:"about,omitempty"`
	Bundle  []byte     `json:"bundle,omitempty"`
	Failed  bool       `json:"failed,omitempty"`
}

var errPeerFailed = errors.New("the peer could not answer")

// wire is one end of a stream.
type wire struct {
	stream  network.Stream
	reader  msgio.ReadCloser
	release func() bool
}

func newWire(ctx context.Context, stream network.Stream, largest int) *wire {
	return &wire{
		stream: stream, reader: msgio.NewVarintReaderSize(bufio.NewReader(stream), largest),
		release: context.AfterFunc(ctx, func() { _ = stream.Reset() }),
	}
}

func (w *wire) close() {
	w.release()
	_ = w.stream.Reset() // every message has been answered, so there is nothing to flush
}

func send[T question | answer](w *wire, message T) error {
	data, err := json.Marshal(message)
	if err != nil {
		return err
	}
	return errors.Join(w.stream.SetDeadline(time.Now().Add(answerTimeout)), msgio.NewVarintWriter(w.stream).WriteMsg(data))
}

func receive[T question | answer](w *wire) (message T, err error) {
	if err := w.stream.SetDeadline(time.Now().Add(answerTimeout)); err != nil {
		return message, err
	}
	data, err := w.reader.ReadMsg()
	if err == nil {
		err = json.Unmarshal(data, &message)
	}
	return message, err
}

func (w *wire) ask(q question) (answer, error) {
	if err := send(w, q); err != nil {
		return answer{}, err
	}
	a, err := receive[answer](w)
	if err == nil && a.Failed {
		err = errPeerFailed
	}
	return a, err
}

func (n *Network) openWire(ctx context.Context, id peer.ID) (*wire, error) {
	opening, cancel := context.WithTimeout(network.WithNoDial(ctx, "only connected peers are asked"), answerTimeout)
	defer cancel()
	stream, err := n.host.NewStream(opening, id, revocationProtocol)
	if err != nil {
		return nil, err
	}
	if n.isConfigured(id) {
		return newWire(ctx, stream, largestAnswer), nil
	}
	return newWire(ctx, stream, strangersAnswer), nil
}

func (n *Network) serveRevocations(stream network.Stream) {
	started := n.goTask(func() {
		w := newWire(n.ctx, stream, largestQuestion)
		defer w.close()
		for {
			q, err := receive[question](w)
			if err != nil || send(w, n.answer(stream.Conn().RemotePeer(), q)) != nil {
				return
			}
		}
	})
	if !started {
		_ = stream.Reset()
	}
}

func (n *Network) answer(asker peer.ID, q question) (a answer) {
	ledger := n.options.Ledger
	var err error
	switch {
	case q.Offer != nil:
		receipt := ledger.Receive(n.ctx, q.Offer, n.isConfigured(asker))
		return answer{Failed: receipt == Deferred || receipt == Refused}
	case !n.mayFetch(asker): // a bundle holds tokens
		return answer{Failed: true}
	case q.After != nil:
		a.Entries, err = ledger.After(n.ctx, *q.After, logPage)
	case q.Get != nil:
		a.Bundle, err = ledger.Bundle(n.ctx, *q.Get)
	default:
		keys := make([]chain.SignedKey, len(q.About))
		for i := range keys {
			copy(keys[i][:], q.About[i])
		}
		a.About, err = ledger.About(n.ctx, keys)
	}
	if err != nil {
		return answer{Failed: true}
	}
	return a
}
