package httpsig

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/suite/ethereum"
)

// Signer is a key, which may be held elsewhere. An ECDSA signature is r and then s.
type Signer struct {
	KeyID string
	Sign  func(text []byte) ([]byte, error)
}

// Key signs as the key's did:key.
func Key(key *chain.Key) Signer { return Signer{key.DID(), key.SignBytes} }

// Wallet signs as the account of a secp256k1 key on an EVM chain, which is given by its decimal id.
func Wallet(key *chain.Key, chainID string) (Signer, error) {
	account, isWallet := strings.CutPrefix(did.Principal(key.Account(chainID)), did.EthereumPrefix)
	if _, err := parseKeyID(packagePrefix + account); !isWallet || err != nil {
		return Signer{}, errors.New("signing as a wallet takes a secp256k1 key and a decimal chain id")
	}
	return Signer{packagePrefix + account, func(text []byte) ([]byte, error) {
		signature, err := key.Sign(string(text)) // which is personal_sign for a text with a space, as each of these has
		if err != nil {
			return nil, err
		}
		return ethereum.DecodeHex(signature)
	}}, nil
}

// Transport is an [http.RoundTripper] that signs each request.
type Transport struct {
	Signer Signer
	// Chain is a CID, or a presentation as one line of text. An owner needs none.
	Chain string
	// Lifetime is how long a signature is good for, which a body must arrive within. Zero means a minute.
	Lifetime time.Duration
	// Base sends the request. Nil means [http.DefaultTransport].
	Base http.RoundTripper
}

// RoundTrip refuses to follow a redirect to another origin, which would let one service have the caller
// sign a request to another.
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	signed := r.Clone(r.Context())
	var err error
	if r.Response != nil && r.Response.Request != nil && originOf(r.Response.Request) != originOf(r) {
		err = fmt.Errorf("httpsig: will not sign a redirect from %s to %s", originOf(r.Response.Request), originOf(r))
	} else {
		err = t.Sign(signed)
	}
	if err != nil {
		if r.Body != nil {
			_ = r.Body.Close() // as a RoundTripper must
		}
		return nil, err
	}
	return cmp.Or(t.Base, http.DefaultTransport).RoundTrip(signed)
}

func originOf(r *http.Request) string {
	return r.URL.Scheme + "://" + Authority(r.URL.Scheme, r.URL.Host)
}

// Sign sets a request's headers, which are good for one use. It reads a body without GetBody into memory.
func (t *Transport) Sign(r *http.Request) error {
	lifetime := cmp.Or(t.Lifetime, time.Minute)
	if t.Signer.Sign == nil || lifetime < time.Second || lifetime > LongestWindow {
		return errors.New("httpsig: signing needs a signer, and a lifetime from a second to five minutes")
	}
	if r.Header == nil {
		r.Header = http.Header{}
	}
	if t.Chain != "" {
		r.Header.Set("Authorization", "Bearer "+strings.TrimSpace(t.Chain))
	}
	if err := setDigest(r); err != nil {
		return fmt.Errorf("httpsig: reading the body: %w", err)
	}
	request := requestOf(cmp.Or(r.Method, http.MethodGet), cmp.Or(r.Host, r.URL.Host), r.URL, r.Header)
	input, now := httpsfv.InnerList{Params: httpsfv.NewParams()}, time.Now()
	for _, name := range request.mustCover() {
		input.Items = append(input.Items, httpsfv.NewItem(name))
	}
	for _, name := range request.shouldCover() {
		input.Items = append(input.Items, httpsfv.NewItem(name))
	}
	input.Params.Add("created", now.Unix())
	input.Params.Add("expires", now.Add(lifetime).Unix())
	input.Params.Add("nonce", rand.Text())
	input.Params.Add("keyid", t.Signer.KeyID)
	base, err := request.base(input, usualEmptyQuery)
	if err != nil {
		return fmt.Errorf("httpsig: %w", err)
	}
	signature, err := t.Signer.Sign(base)
	if err != nil {
		return fmt.Errorf("httpsig: %w", err)
	}
	parameters, err := httpsfv.Marshal(httpsfv.List{input})
	r.Header.Set("Signature-Input", "sig="+parameters)
	r.Header.Set("Signature", "sig=:"+base64.StdEncoding.EncodeToString(signature)+":")
	return err
}

func setDigest(r *http.Request) error {
	if r.Body == nil || r.Body == http.NoBody {
		return nil
	}
	if r.GetBody == nil {
		data, err := io.ReadAll(r.Body)
		if err := errors.Join(err, r.Body.Close()); err != nil {
			return err
		}
		r.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }
		r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(data)), int64(len(data))
	}
	body, err := r.GetBody()
	if err != nil {
		return err
	}
	hash := sha256.New()
	_, err = io.Copy(hash, body)
	r.Header.Set("Content-Digest", "sha-256=:"+base64.StdEncoding.EncodeToString(hash.Sum(nil))+":")
	return errors.Join(err, body.Close())
}
