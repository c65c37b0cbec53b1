package revocation

import (
	"bufio"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-msgio"

	"github.com/cacaonode/cacaonode/chain"
)

// Both protocols are questions and answers on one stream, each a varint length and JSON. The later one has
// all the questions of the first.
const (
	LogProtocol    protocol.ID = "/cacaonode/revocations/1.0.0"
	DigestProtocol protocol.ID = "/cacaonode/revocations/2.0.0"

	// How many streams of each one peer may open.
	LogStreams    = 32
	DigestStreams = 128

	largestMessage          = 128 << 20 // base64 of the largest chain
	largestStrangerQuestion = 2 << 20
	largestStrangerAnswer   = 4 << 20
	silenceLimit            = 15 * time.Second
)

// question asks one thing.
type question struct {
	After *string  `json:"after,omitempty"` // list the log from this cursor
	About [][]byte `json:"about,omitempty"` // list the revocations of these signed keys
	Get   *cid.Cid `json:"get,omitempty"`   // send this revocation's bundle
	Offer []byte   `json:"offer,omitempty"` // take this bundle

	Summary bool      `json:"summary,omitempty"` // sum up the whole set, and send notices from now on
	Parts   []span    `json:"parts,omitempty"`   // sum up each part of these spans
	List    []span    `json:"list,omitempty"`    // list the effects in these leaves
	Bundles []cid.Cid `json:"bundles,omitempty"` // send these revocations' bundles, or the first few
	Notice  []effect  `json:"notice,omitempty"`  // these are new here
	Compare bool      `json:"compare,omitempty"` // and so are others, which only comparing will show
	Claims  [][]byte  `json:"claims,omitempty"`  // say what is known against these signed keys
	Trace   []cid.Cid `json:"trace,omitempty"`   // list these chains' tokens and keys, and what is known against them

	Report *reportRequest `json:"report,omitempty"` // goes with Summary, or with Claims for the ages alone
}

type answer struct {
	Entries []LogEntry `json:"entries,omitempty"`
	About   []cid.Cid  `json:"about,omitempty"`
	Bundle  []byte     `json:"bundle,omitempty"`
	Failed  bool       `json:"failed,omitempty"`

	Summaries []summary `json:"summaries,omitempty"`
	Effects   []effect  `json:"effects,omitempty"` // of own revocations
	Others    []effect  `json:"others,omitempty"`  // cached or pending
	Bundles   [][]byte  `json:"bundles,omitempty"` // null for one that cannot be sent
	Tokens    []cid.Cid `json:"tokens,omitempty"`
	Keys      [][]byte  `json:"keys,omitempty"`
	Behind    bool      `json:"behind,omitempty"` // there may be more against the keys than the node knows
	Report    *report   `json:"report,omitempty"`
}

// effect travels as base64 of the signed key, the revocation's CID and, if it is known, the target's.
type effect chain.Revocation

func (e effect) MarshalText() ([]byte, error) {
	return base64.StdEncoding.AppendEncode(nil, append(append(e.Key[:], e.By.KeyString()...), e.Target.KeyString()...)), nil
}

func (e *effect) UnmarshalText(text []byte) error {
	data, err := base64.StdEncoding.AppendDecode(nil, text)
	rest := data[copy(e.Key[:], data):]
	size, by, cidErr := cid.CidFromBytes(rest)
	if e.By = by; err != nil || cidErr != nil || !isUsableCID(by) {
		return errMalformed
	}
	if target, err := cid.Cast(rest[size:]); err == nil && isUsableCID(target) {
		e.Target = target
	}
	return nil
}

func (d digest) MarshalText() ([]byte, error) { return base64.StdEncoding.AppendEncode(nil, d[:]), nil }

func (d *digest) UnmarshalText(text []byte) error {
	data, err := base64.StdEncoding.AppendDecode(nil, text)
	if copy(d[:], data); err != nil || len(data) != len(d) {
		return errMalformed
	}
	return nil
}

// isUsableCID is false of a CID that is longer than any token's.
func isUsableCID(c cid.Cid) bool { return c.Defined() && c.ByteLen() < 128 }

func toWire(effects []chain.Revocation) (sent []effect) {
	for _, e := range effects {
		sent = append(sent, effect(e))
	}
	return sent
}

func effectsIn(received []effect) (effects []chain.Revocation) {
	for _, e := range received {
		if e.By.Defined() { // JSON's null is not decoded
			effects = append(effects, chain.Revocation(e))
		}
	}
	return effects
}

func bytesOf(keys []chain.SignedKey) [][]byte {
	sent := make([][]byte, len(keys))
	for i := range keys {
		sent[i] = keys[i][:]
	}
	return sent
}

func keysIn(received [][]byte) []chain.SignedKey {
	keys := make([]chain.SignedKey, len(received))
	for i := range keys {
		copy(keys[i][:], received[i])
	}
	return keys
}

var (
	errPeerFailed    = errors.New("the peer could not answer, or does not let this node fetch")
	errMalformed     = errors.New("the peer's answer does not fit the question")
	errStrangerLimit = errors.New("a stranger has more than is remembered of one")
)

func orMalformed(err error) error { return cmp.Or(err, errMalformed) }

// wire is one end of a stream.
type wire struct {
	stream  network.Stream
	reader  msgio.ReadCloser
	release func() bool
}

// newWire lets a configured peer take as long as it likes over a large message, if it keeps sending.
func (r *remote) newWire(ctx context.Context, stream network.Stream, strangerLimit int) *wire {
	reader := msgio.NewVarintReaderSize(bufio.NewReader(stream), strangerLimit)
	if r.isConfigured {
		reader = msgio.NewVarintReaderSize(bufio.NewReader(idleTimeoutReader{stream}), largestMessage)
	}
	return &wire{stream, reader, context.AfterFunc(ctx, func() { _ = stream.Reset() })}
}

type idleTimeoutReader struct{ network.Stream }

func (p idleTimeoutReader) Read(into []byte) (int, error) {
	if err := p.SetReadDeadline(time.Now().Add(silenceLimit)); err != nil {
		return 0, err
	}
	return p.Stream.Read(into)
}

func (r *remote) open(ctx context.Context, name protocol.ID) (*wire, error) {
	opening, cancel := context.WithTimeout(network.WithNoDial(ctx, "only connected peers are asked"), silenceLimit)
	defer cancel()
	stream, err := r.Host.NewStream(opening, r.id, name)
	if err != nil {
		return nil, err
	}
	return r.newWire(ctx, stream, largestStrangerAnswer), nil
}

func (w *wire) close() {
	w.release()
	_ = w.stream.Reset() // every message has been answered, so there is nothing to flush
}

func send[T question | answer](w *wire, message T) error {
	const slowestRate = 100 << 10 // bytes a second
	data, err := json.Marshal(message)
	if err != nil {
		return err
	}
	deadline := time.Now().Add(silenceLimit + time.Duration(len(data)/slowestRate)*time.Second)
	return errors.Join(w.stream.SetWriteDeadline(deadline), msgio.NewVarintWriter(w.stream).WriteMsg(data))
}

func receive[T question | answer](w *wire) (message T, err error) {
	if err := w.stream.SetReadDeadline(time.Now().Add(silenceLimit)); err != nil {
		return message, err
	}
	data, err := w.reader.ReadMsg()
	if errors.Is(err, msgio.ErrMsgTooLarge) {
		return message, errAnswerTooLarge
	}
	if err == nil {
		err = json.Unmarshal(data, &message)
		w.reader.ReleaseMsg(data)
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

// ask puts one question on a stream of its own.
func (r *remote) ask(ctx context.Context, name protocol.ID, q question) (answer, error) {
	w, err := r.open(ctx, name)
	if err != nil {
		return answer{}, err
	}
	defer w.close()
	return w.ask(q)
}

// askEach sends questions without waiting for their answers. One that failed is handed to take like any other.
func (w *wire) askEach(questions []question, take func(answer)) error {
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		for i := 0; i < len(questions) && send(w, questions[i]) == nil; i++ { // an answer that never comes says so
		}
	}()
	defer func() { <-sent }()
	for range questions {
		a, err := receive[answer](w)
		if err != nil {
			return errors.Join(err, w.stream.Reset())
		}
		take(a)
	}
	return nil
}
