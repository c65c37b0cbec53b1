package node

import (
	"context"
	"crypto/sha256"
	"errors"
	"strings"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/node/internal/permit"
	"github.com/cacaonode/cacaonode/store"
)

// CheckSignature finds out who signed an HTTP request, asking a contract wallet if need be. Package guard
// has the whole procedure, which ends in [Node.SpendSignature].
func (n *Node) CheckSignature(ctx context.Context, request httpsig.Request) (*httpsig.Signature, error) {
	contracts, err := n.contracts(Options{})
	if err != nil {
		return nil, err
	}
	if contracts != nil {
		contracts = timedContracts{contracts, n.config.Verify.Timeout.Duration}
	}
	return httpsig.Check(ctx, request, time.Now(), contracts)
}

type timedContracts struct {
	chain.Contracts
	timeout time.Duration
}

func (t timedContracts) Call(ctx context.Context, chainID string, to *[20]byte, data []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	return t.Contracts.Call(ctx, chainID, to, data)
}

// SpendSignature returns nil once for a signer's nonce, and only while the signature has not expired.
// A refusal is an [*httpsig.Error], [store.ErrNonceSpent] or [store.ErrNonceTooOld].
func (n *Node) SpendSignature(ctx context.Context, s *httpsig.Signature) error {
	err := n.store.SpendNonce(ctx, n.requestNonces(s.FurthestAhead()), s.Signer+" "+s.Nonce, s.Created)
	// The time comes second: a nonce that was forgotten during a wait has then expired.
	if late := s.CheckTime(time.Now()); late != nil {
		return late
	}
	return err
}

func (n *Node) requestNonces(ahead time.Duration) store.NonceTable {
	return store.NonceTable{Name: "requests", Lifetime: httpsig.LongestWindow, Capacity: n.nonceCapacity(), Ahead: ahead}
}

// checkNonces returns why a key's request or a login that began now would be refused, or nil. The longer wait of
// wallets does not count, or a load balancer would keep keys waiting as long.
func (n *Node) checkNonces() error {
	for _, table := range []store.NonceTable{n.requestNonces(httpsig.FurthestAhead), n.loginNonces()} {
		refuses, err := n.store.RefusesFreshNonces(table)
		if err != nil {
			return errors.New("the spent nonces cannot be opened, so signed requests or logins fail")
		}
		if refuses {
			return errors.New("the node cannot tell which nonces of the present time are spent, so it refuses " +
				"signed requests or logins; if this lasts, check its clock")
		}
	}
	return nil
}

// Owns reports whether a DID owns a resource by the node's [owners], and so needs no chain for it.
func (n *Node) Owns(id, resource string) bool { return n.owners.Load().Owns(id, resource) }

// AuthorizeText is [Node.Authorize] for a CID or a presentation in text that has exactly one chain, as in
// an Authorization header. It takes the request's context for parts of a path, as with
// [chain.Options.ContextHasNames]. It remembers the texts that were valid, though never their verdicts.
func (n *Node) AuthorizeText(ctx context.Context, text string, request Request, options Options) (verdict *Verdict, err error) {
	request.Audience = chain.ExpandAddress(request.Audience)
	version := permitNode{n}.Version() // before the call reads what it stands for
	c, err := n.newCall(ctx, options)
	if err != nil {
		return nil, err
	}
	c.givesVerdicts = true
	c.rules.Request = &request
	c.rules.ContextHasNames = true
	var judged *chain.Chain
	ask := func(loaded *chain.Chain) (*Verdict, error) {
		judged = loaded
		permit.Of(ctx).Note(permit.Basis{
			Node: permitNode{n}, Version: version, Chain: loaded, JudgedAt: c.rules.At, Skew: c.rules.Skew,
		})
		verdict, err := loaded.Authorize(ctx, request, c.rules)
		if err != nil && request.Validate(c.rules.Limits) != nil {
			err = requestError{err}
		}
		return verdict, err
	}
	key, epoch := sha256.Sum256([]byte(text)), n.store.Epoch()
	if known, ok := n.lookUpText(key, epoch); ok {
		c.preloaded = known.chain
		return c.judge(ctx, known.tip, ask)
	}
	defer func() { err = errors.Join(err, c.close()) }()
	tip, err := c.readOneTip(ctx, strings.NewReader(text))
	if err != nil {
		return nil, err
	}
	if verdict, err = c.judge(ctx, tip, ask); err != nil {
		return nil, err
	}
	// The store may not have kept what was fetched, and would then not hear of its revocation.
	// And the chain alone would lack the revocations that came beside it.
	isWhole := judged.IsSettled() && !hasOrigin(judged, chain.FromNetwork) && len(c.findings) == 0
	if n.texts != nil && verdict.Status == Valid && isWhole && judged.Size() <= largestCachedChain {
		n.texts.Add(key, cachedText{cachedChain{judged, epoch}, tip})
	}
	return verdict, nil
}

// cachedText is the chain that a text and the store gave.
type cachedText struct {
	cachedChain
	tip cid.Cid
}

func (n *Node) lookUpText(key [sha256.Size]byte, epoch uint64) (known cachedText, ok bool) {
	if n.texts != nil {
		known, ok = n.texts.Get(key)
	}
	return known, ok && known.epoch == epoch
}
