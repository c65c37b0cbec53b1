package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
)

type requestFlags struct {
	key, chainID, chain            string
	method, data, via              string
	headers                        []string
	lifetime                       time.Duration
	printsHeaders, includesHeaders bool
}

func (a *app) requestCommand() *cobra.Command {
	f := requestFlags{lifetime: time.Minute}
	command := &cobra.Command{
		Use:   "request URL",
		Short: "Sign an HTTP request to a guarded service, and send it",
		Long: `Sign an HTTP request to a guarded service, send it, and print the answer's body. It follows no redirect.

Exit status: 0 for an answer below 400, 3 for a 503, 1 for any other, and 2 if none came.`,
		Example: `  cacaonode request --key app --chain grant.car https://files.example.com/notes.txt
  cacaonode request --key app --chain grant.car -X PUT -d @notes.txt https://files.example.com/notes.txt
  cacaonode request --key app --headers https://files.example.com/notes.txt | curl -H @- https://files.example.com/notes.txt`,
		Args: expectArgs("a URL", 1, 1),
		RunE: func(command *cobra.Command, args []string) error {
			ctx, stop := untilSignal(command)
			defer stop()
			request, err := f.build(ctx, args[0], command.Flags().Changed("data"))
			if err != nil {
				return err
			}
			if err := f.sign(a, request); err != nil {
				return err
			}
			if f.printsHeaders {
				return a.printHeaders(request.Header)
			}
			return f.send(a, request)
		},
	}
	flags := command.Flags()
	flags.StringVar(&f.key, "key", "", "sign with this `KEY`")
	flags.StringVar(&f.chainID, "chain-id", "", "sign as the secp256k1 key's Ethereum account on this chain, not as its did:key")
	flags.StringVar(&f.chain, "chain", "", "the `SOURCE` that allows the request; a CID is sent as it is. An owner needs none")
	flags.StringVarP(&f.method, "request", "X", "", "the `method` (default GET, or POST with --data)")
	flags.StringVarP(&f.data, "data", "d", "", "the `body`, or @FILE, or @- for standard input; sent unchanged")
	flags.StringArrayVarP(&f.headers, "header", "H", nil, "a `header` as \"Name: value\"; repeatable")
	flags.StringVar(&f.via, "via", "", "send to this `URL`'s scheme and host, such as the guard's own, but sign for the public one")
	flags.Func("lifetime", "the signature is good for this `duration`, up to 5m (default 1m)", func(text string) (err error) {
		f.lifetime, err = node.ParseDuration(text)
		return err
	})
	flags.BoolVarP(&f.includesHeaders, "include", "i", false, "print the answer's status and headers too")
	flags.BoolVar(&f.printsHeaders, "headers", false, "send nothing, and print the request's headers, which are good for one use")
	requireFlags(command, "key")
	command.MarkFlagsMutuallyExclusive("headers", "via")
	command.MarkFlagsMutuallyExclusive("headers", "include")
	return command
}

func parseWebURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("%q is not an http or https URL", text)
	}
	return u, nil
}

func (f requestFlags) build(ctx context.Context, address string, hasBody bool) (*http.Request, error) {
	if _, err := parseWebURL(address); err != nil {
		return nil, err
	}
	if f.lifetime < time.Second || f.lifetime > 5*time.Minute {
		return nil, errors.New("--lifetime must be from 1s to 5m")
	}
	if f.data == "@-" && f.chain == "-" {
		return nil, errors.New("standard input can be the body or the chain, not both")
	}
	method, body := http.MethodGet, io.Reader(nil)
	if hasBody {
		data, err := f.readBody()
		if err != nil {
			return nil, err
		}
		method, body = http.MethodPost, bytes.NewReader(data)
	}
	request, err := http.NewRequestWithContext(ctx, cmp.Or(f.method, method), address, body)
	if err != nil {
		return nil, err
	}
	request.URL.RawQuery = escapeQuery(request.URL.RawQuery)
	for _, header := range f.headers {
		name, value, isPair := strings.Cut(header, ":")
		if !isPair || name == "" || strings.ContainsAny(name, " \t") || strings.ContainsAny(header, "\r\n") {
			return nil, errors.New(`a --header is written "Name: value", on one line`)
		}
		if value = strings.TrimSpace(value); strings.EqualFold(name, "Host") {
			request.Host = value
		} else {
			request.Header.Add(name, value)
		}
	}
	return request, nil
}

// escapeQuery does for a query what net/url does only for a path.
func escapeQuery(query string) string {
	var escaped []byte
	for _, c := range []byte(query) {
		if c <= ' ' || c > '~' {
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}

func (f requestFlags) readBody() ([]byte, error) {
	switch path, isFile := strings.CutPrefix(f.data, "@"); {
	case !isFile:
		return []byte(f.data), nil
	case path == "-":
		return io.ReadAll(os.Stdin)
	default:
		return os.ReadFile(path)
	}
}

func (f requestFlags) sign(a *app, request *http.Request) error {
	repo, err := config.Repo(a.repo)
	if err != nil {
		return err
	}
	key, err := node.LoadKey(repo, f.key)
	if err != nil {
		return err
	}
	transport, err := key.Transport(f.chainID)
	if err != nil {
		return err
	}
	if transport.Lifetime = f.lifetime; f.chain != "" {
		data, err := readSource(f.chain)
		if err != nil {
			return err
		}
		transport.Chain = asBearer(data)
	}
	return transport.Sign(request)
}

// asBearer keeps a CID or one line of text as it is. Any input means the same in base64.
func asBearer(data []byte) string {
	text := string(bytes.TrimSpace(data))
	if strings.ContainsFunc(text, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return base64.StdEncoding.EncodeToString(data)
	}
	return text
}

func (a *app) printHeaders(header http.Header) error {
	joined := map[string]string{}
	for name, values := range header {
		joined[name] = strings.Join(values, ", ")
	}
	return report(a, joined, func() {
		for _, name := range slices.Sorted(maps.Keys(joined)) {
			a.out.line("%s: %s", name, joined[name])
		}
	})
}

func (f requestFlags) send(a *app, request *http.Request) error {
	if f.via != "" {
		via, err := parseWebURL(f.via)
		if err != nil {
			return fmt.Errorf("--via: %w", err)
		}
		request.URL.Scheme, request.URL.Host = via.Scheme, via.Host
	}
	response, err := (&http.Transport{Proxy: http.ProxyFromEnvironment, DisableCompression: true, ForceAttemptHTTP2: true}).RoundTrip(request)
	if err != nil {
		return fmt.Errorf("no answer from %s: %w", request.URL.Host, err)
	}
	defer response.Body.Close() //nolint:errcheck // It was only read.
	if f.includesHeaders {
		a.out.line("%s %s", response.Proto, response.Status)
		for _, name := range slices.Sorted(maps.Keys(response.Header)) {
			for _, value := range response.Header[name] {
				a.out.line("%s: %s", name, value)
			}
		}
		a.out.line("")
	}
	if _, err := io.Copy(a.out, response.Body); err != nil {
		return fmt.Errorf("the answer broke off: %w", err)
	}
	if response.StatusCode >= http.StatusBadRequest {
		if a.status = exitInvalid; response.StatusCode == http.StatusServiceUnavailable {
			a.status = exitIncomplete
		}
		say("the answer is %s", strings.TrimSuffix(response.Status+": "+response.Header.Get("Cacao-Refusal"), ": "))
	}
	return nil
}
