package node

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/store"
)

const (
	loginLifetime = 10 * time.Minute
	// A nonce is the second that it was made in, random bytes, and their MAC, so handing one out stores nothing.
	nonceBodySize, nonceMACSize = 4 + 12, 12
)

// Nonce is what a wallet's sign-in must state to log in once.
type Nonce struct {
	Nonce   string    `json:"nonce"`
	Expires time.Time `json:"expires"`
}

// NewNonce begins a login, which [Node.Login] ends.
func (n *Node) NewNonce(ctx context.Context) (Nonce, error) {
	now, body := time.Now().Truncate(time.Second), make([]byte, nonceBodySize)
	rand.Read(body)
	binary.BigEndian.PutUint32(body, uint32(now.Unix()))
	nonce, err := n.signNonce(ctx, body)
	return Nonce{nonce, now.Add(loginLifetime).UTC()}, err
}

func (n *Node) signNonce(ctx context.Context, body []byte) (string, error) {
	secret, err := n.store.NonceSecret(ctx)
	if err != nil {
		return "", err
	}
	mac := hmac.New(sha256.New, secret)
	mac.Write(body)
	return hex.EncodeToString(body) + hex.EncodeToString(mac.Sum(nil)[:nonceMACSize]), nil
}

// Login judges an input with one tip at the present. The verdict is valid only for a valid sign-in to
// options.Domain that states an unspent nonce from [Node.NewNonce], which is then spent.
func (n *Node) Login(ctx context.Context, input io.Reader, options Options) (verdict *Verdict, err error) {
	if strings.TrimSpace(options.Domain) == "" || options.At != nil {
		return nil, badRequest("a login needs the domain that it is for, and is judged at the present")
	}
	c, err := n.newCall(ctx, options)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	c.givesVerdicts = true
	tip, err := c.readOneTip(ctx, input)
	if err != nil {
		return nil, err
	}
	verdict, err = c.judge(ctx, tip, func(loaded *chain.Chain) (*Verdict, error) { return loaded.Verify(ctx, c.rules) })
	if err != nil || verdict.Status == Invalid || len(verdict.Tokens) == 0 {
		return verdict, err
	}
	refusal, err := n.takeNonce(ctx, verdict.Tokens[0].Nonce, verdict.Status == Valid)
	if err != nil {
		return nil, err
	}
	if refusal != "" {
		verdict.Status, verdict.Problems = Invalid, append([]Problem{{Code: chain.UnexpectedValue, CID: verdict.CID, Message: refusal}}, verdict.Problems...)
	}
	return verdict, nil
}

// takeNonce says why a nonce cannot log in. It leaves one unspent for a login that may be tried again.
func (n *Node) takeNonce(ctx context.Context, nonce string, spends bool) (refusal string, _ error) {
	const foreign, expired = "the nonce is not one that this node gave out", "the nonce has expired; ask for another"
	data, _ := hex.DecodeString(nonce) // the comparison below is with the whole text
	if len(data) != nonceBodySize+nonceMACSize {
		return foreign, nil
	}
	if signed, err := n.signNonce(ctx, data[:nonceBodySize]); err != nil || !hmac.Equal([]byte(signed), []byte(nonce)) {
		return foreign, err
	}
	var err error
	made := time.Unix(int64(binary.BigEndian.Uint32(data)), 0)
	// One that was given out while the clock was far ahead would otherwise last until that time had come and gone.
	isCurrent := func() bool { return time.Since(made).Abs() < loginLifetime }
	if spends && !isCurrent() {
		return expired, nil // here, since the clock may step before the next look
	}
	if spends {
		err = n.store.SpendNonce(ctx, n.loginNonces(), nonce, made)
	}
	switch {
	case !isCurrent() || errors.Is(err, store.ErrNonceTooOld):
		return expired, nil
	case errors.Is(err, store.ErrNonceSpent):
		return "the nonce has been used; ask for another", nil
	}
	return "", err
}

func (n *Node) loginNonces() store.NonceTable {
	return store.NonceTable{Name: "logins", Lifetime: loginLifetime, Capacity: n.nonceCapacity()}
}

func (n *Node) nonceCapacity() int {
	return cmp.Or(n.config.Guard.Nonces, config.Default().Guard.Nonces)
}
