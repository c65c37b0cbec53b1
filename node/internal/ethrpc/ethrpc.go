// Package ethrpc asks EVM chains about contract wallets. An endpoint's URL often holds a key, so no
// error from here repeats it, or anything that the endpoint said.
package ethrpc

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/rpc"
	lru "github.com/hashicorp/golang-lru/v2"
)

// chainCheckLifetime is how long an endpoint is believed about which chain it serves.
const chainCheckLifetime = time.Minute

// Pool shares connections and recent answers among verdicts. It is safe for concurrent use.
type Pool struct {
	transport *http.Transport
	keep      time.Duration
	recent    *lru.Cache[[sha256.Size]byte, answer]
}

type answer struct {
	data  []byte
	until time.Time
}

// NewPool returns a pool that reuses a contract's answer for keep. Contracts change, so keep it brief.
func NewPool(keep time.Duration) *Pool {
	recent, _ := lru.New[[sha256.Size]byte, answer](4096) // fails only on a size below one
	return &Pool{&http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute, ForceAttemptHTTP2: true}, keep, recent}
}

// Close drops idle connections.
func (p *Pool) Close() { p.transport.CloseIdleConnections() }

// Endpoints is a chain.Contracts.
type Endpoints struct {
	Pool *Pool
	URLs map[string]string // by decimal chain id
}

// Serves reports whether there is an endpoint for the chain.
func (e Endpoints) Serves(chainID string) bool { return e.URLs[chainID] != "" }

// Call runs eth_call at the latest block. A revert, or a halt that the code itself causes, gives no
// bytes and no error.
func (e Endpoints) Call(ctx context.Context, chainID string, to *[20]byte, data []byte) ([]byte, error) {
	url := e.URLs[chainID]
	client, err := rpc.DialOptions(ctx, url, rpc.WithHTTPClient(&http.Client{Transport: e.Pool}))
	if err != nil {
		return nil, errors.New("its URL cannot be used")
	}
	defer client.Close()
	served, err := e.Pool.cachedAnswer(chainCheckLifetime, []byte(url), func() ([]byte, error) {
		var id hexutil.Big
		err := client.CallContext(ctx, &id, "eth_chainId")
		return []byte(id.ToInt().String()), err
	})
	if err != nil {
		return nil, redact(ctx, err)
	}
	if string(served) != chainID {
		return nil, fmt.Errorf("it serves chain %s", served)
	}
	// "data" is understood everywhere; go-ethereum's own helper sends "input", which older servers ignore.
	call := struct {
		To   *common.Address `json:"to,omitempty"`
		Data hexutil.Bytes   `json:"data"`
	}{(*common.Address)(to), data}
	result, err := e.Pool.cachedAnswer(e.Pool.keep, fmt.Appendf(nil, "%s %v %x", url, call.To, data), func() ([]byte, error) {
		var result hexutil.Bytes
		if err := client.CallContext(ctx, &result, "eth_call", call, "latest"); err != nil && !isContractsRefusal(err) {
			return nil, err
		}
		return slices.Clone(result[:min(len(result), common.HashLength)]), nil
	})
	return result, redact(ctx, err)
}

func (p *Pool) cachedAnswer(keep time.Duration, question []byte, ask func() ([]byte, error)) ([]byte, error) {
	key, asked := sha256.Sum256(question), time.Now()
	if known, ok := p.recent.Get(key); ok && asked.Before(known.until) {
		return known.data, nil
	}
	data, err := ask()
	if err == nil {
		p.recent.Add(key, answer{data, asked.Add(keep)})
	}
	return data, err
}

// RoundTrip bounds a response, since a contract chooses how much it returns.
func (p *Pool) RoundTrip(request *http.Request) (*http.Response, error) {
	const largest = 4 << 20
	response, err := p.transport.RoundTrip(request)
	if err == nil {
		response.Body = struct {
			io.Reader
			io.Closer
		}{io.LimitReader(response.Body, largest), response.Body}
	}
	return response, err
}

func redact(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if status, ok := errors.AsType[rpc.HTTPError](err); ok {
		return fmt.Errorf("it answered HTTP %d %s", status.StatusCode, http.StatusText(status.StatusCode))
	}
	if failure, ok := errors.AsType[rpc.Error](err); ok {
		return fmt.Errorf("it answered with the JSON-RPC error %d", failure.ErrorCode())
	}
	if _, ok := errors.AsType[net.Error](err); ok {
		return errors.New("it could not be reached")
	}
	return errors.New("its answer was not the JSON-RPC expected")
}
