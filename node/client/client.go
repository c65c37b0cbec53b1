// Package client calls a node's HTTP API, with the same methods that a [node.Node] has.
//
// Start with [New] for a URL, or [ForRepo] for the daemon that holds a repo.
package client

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/repofile"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

// Client is safe for concurrent use.
type Client struct {
	url    string
	header http.Header
	http   *http.Client
}

// Error is an answer that is no result. When one of the rules is the cause, the error is a
// [*node.Problem] instead.
type Error struct {
	Status int
	Detail string
}

func (e *Error) Error() string { return e.Detail }

// New returns a client for the API at a URL. token may be empty, and a nil client means the default.
func New(url, token string, client *http.Client) *Client {
	c := &Client{url: strings.TrimSuffix(url, "/"), header: http.Header{}, http: client}
	if client == nil {
		c.http = http.DefaultClient
	}
	if token != "" {
		c.header.Set("Authorization", "Bearer "+token)
	}
	return c
}

// ForRepo returns a client for the daemon that holds a repo, once it has answered. Being able to read
// the repo stands in for the token, and lifts the limits on a request's size and time.
func ForRepo(ctx context.Context, repo string) (*Client, error) {
	address, err := os.ReadFile(filepath.Join(repo, repofile.API))
	if err != nil {
		return nil, err
	}
	access, err := wire.ReadAccess(repo)
	if err != nil {
		return nil, err
	}
	pinned := &tls.Config{
		InsecureSkipVerify: true, // the one certificate is checked below, in place of a name and an authority
		VerifyConnection: func(state tls.ConnectionState) error {
			served := state.PeerCertificates[0].Raw
			if bytes.Equal(served, access.Certificate) {
				return nil
			}
			if reloaded, err := wire.ReadAccess(repo); err == nil && bytes.Equal(served, reloaded.Certificate) {
				return nil
			}
			return errors.New("the certificate is not the one that this repo's daemon serves")
		},
	}
	c := New(strings.TrimSpace(string(address)), "", &http.Client{Transport: &http.Transport{TLSClientConfig: pinned}})
	c.header.Set(wire.AccessHeader, access.Secret)
	if _, err := c.Identity(ctx); err != nil {
		return nil, err
	}
	return c, nil
}

// Close drops idle connections.
func (c *Client) Close() error {
	c.http.CloseIdleConnections()
	return nil
}

// call sends a request, such as "POST /v1/verify", and hands a successful response to read.
func (c *Client) call(ctx context.Context, route string, params wire.Params, body io.Reader, read func(*http.Response) error) error {
	method, path, _ := strings.Cut(route, " ")
	if _, closes := body.(io.Closer); closes {
		body = io.NopCloser(body) // it stays the caller's
	}
	request, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(c.url+path+"?"+params.Encode(), "?"), body)
	if err != nil {
		return errors.New("the API's URL is not valid")
	}
	request.Header = c.header.Clone()
	response, err := c.http.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok { // its text has the query, which may hold an endpoint's key
		return fmt.Errorf("the daemon at %s did not answer: %w", c.url, failure.Err)
	} else if err != nil {
		return err
	}
	defer response.Body.Close() //nolint:errcheck // It was only read.
	if response.StatusCode != http.StatusOK {
		problem := wire.Problem{Status: response.StatusCode, Detail: "the API answered " + response.Status}
		_ = json.NewDecoder(response.Body).Decode(&problem) // a proxy's error page leaves it as it is
		return asError(&problem)
	}
	return read(response)
}

func asError(p *wire.Problem) error {
	if p.Code != "" {
		return &node.Problem{Code: p.Code, CID: p.CID, Message: p.Detail}
	}
	return &Error{p.Status, p.Detail}
}

func callForOne[T any](ctx context.Context, c *Client, route string, params wire.Params, body io.Reader) (result T, err error) {
	err = c.call(ctx, route, params, body, func(response *http.Response) error {
		return json.NewDecoder(response.Body).Decode(&result)
	})
	return result, err
}

func post[In, Out any](ctx context.Context, c *Client, route string, body In, options node.Options) (result Out, err error) {
	data, err := json.Marshal(body)
	if err != nil {
		return result, err
	}
	return callForOne[Out](ctx, c, route, wire.Judging(&options), bytes.NewReader(data))
}

func callForEach[T any](ctx context.Context, c *Client, route string, params wire.Params, input io.Reader, take func(node.Batch[T]) error) error {
	return c.call(ctx, route, params, input, func(response *http.Response) error { return readEach(response, take) })
}

// readEach reads one line for each tip, and hands over what has arrived whenever it would have to wait.
func readEach[T any](response *http.Response, take func(node.Batch[T]) error) error {
	total, _ := strconv.Atoi(response.Header.Get(wire.TipsHeader)) // absent when there are no results
	reader := bufio.NewReaderSize(response.Body, 256<<10)
	var results []T
	for {
		result, err := readLine[T](reader)
		if err == nil {
			results = append(results, result)
		}
		const largestBatch = 256
		if len(results) > 0 && (err != nil || reader.Buffered() == 0 || len(results) == largestBatch) {
			if err := take(node.Batch[T]{Results: results, Total: total}); err != nil {
				return err
			}
			results = nil
		}
		if err == io.EOF { //nolint:errorlint // readLine returns it bare, and only at a clean end.
			return nil
		} else if err != nil {
			return err
		}
	}
}

func readLine[T any](reader *bufio.Reader) (result T, err error) {
	line, err := reader.ReadBytes('\n')
	switch {
	case len(line) == 0 && errors.Is(err, io.EOF):
		return result, io.EOF
	case err != nil:
		return result, fmt.Errorf("the daemon's answer broke off: %w", err)
	case bytes.HasPrefix(line, []byte(`{"error":`)):
		failure := wire.Failure{Error: &wire.Problem{}}
		if err := json.Unmarshal(line, &failure); err != nil || failure.Error == nil {
			return result, errors.New("the daemon's answer broke off")
		}
		return result, asError(failure.Error)
	}
	err = json.Unmarshal(line, &result)
	return result, err
}
