package node

import (
	"context"
	"io"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
)

// Batch is the next results of a call that gives one for each root, in the roots' order.
type Batch[T any] struct {
	Results []T
	Total   int // how many roots the input has
}

// Verify judges each root of an input, which may be anything that [bundle.Read] takes. It stores only
// what it fetched.
func (n *Node) Verify(ctx context.Context, input io.Reader, options Options, take func(Batch[*Verdict]) error) error {
	return n.judgeEach(ctx, input, options, take, func(c *call, loaded *chain.Chain) (*Verdict, error) {
		return loaded.Verify(ctx, c.rules)
	})
}

// VerifyCID judges the chain whose tip is in the store or with a peer.
func (n *Node) VerifyCID(ctx context.Context, tip cid.Cid, options Options) (*Verdict, error) {
	c, err := n.newCall(options)
	if err != nil {
		return nil, err
	}
	c.inquires = true
	_, verdict, err := c.judge(ctx, tip, func(loaded *chain.Chain) (*Verdict, error) { return loaded.Verify(ctx, c.rules) })
	return verdict, err
}

// Authorize judges whether each root of an input allows a request. The caller must have authenticated
// the request's audience: a chain is no secret.
func (n *Node) Authorize(ctx context.Context, input io.Reader, request Request, options Options, take func(Batch[*Verdict]) error) error {
	if err := request.Validate(chain.Limits(n.config.Limits)); err != nil {
		return requestError{err}
	}
	return n.judgeEach(ctx, input, options, take, func(c *call, loaded *chain.Chain) (*Verdict, error) {
		return loaded.Authorize(ctx, request, c.rules)
	})
}

func (n *Node) judgeEach(ctx context.Context, input io.Reader, options Options, take func(Batch[*Verdict]) error,
	ask func(*call, *chain.Chain) (*Verdict, error),
) error {
	return n.begin(ctx, input, options, func(c *call, p *bundle.Presentation) error {
		c.inquires = true
		return eachRoot(ctx, p, take, func(tip cid.Cid) (*Verdict, error) {
			_, verdict, err := c.judge(ctx, tip, func(loaded *chain.Chain) (*Verdict, error) { return ask(c, loaded) })
			return verdict, err
		})
	})
}

func eachRoot[T any](ctx context.Context, p *bundle.Presentation, take func(Batch[T]) error, work func(cid.Cid) (T, error)) error {
	if len(p.Roots()) == 0 { // no verdict must never pass for a good one
		return badRequest("the input is a backup without roots, so it names no token")
	}
	return inOrder(ctx, p.Roots(), work, func(results []T) error { return take(Batch[T]{results, len(p.Roots())}) })
}

// judge asks a question of a chain. Peers are asked for blocks only if that could change the answer.
func (c *call) judge(ctx context.Context, tip cid.Cid, ask func(*chain.Chain) (*Verdict, error)) (*chain.Chain, *Verdict, error) {
	var verdict *Verdict
	loaded, err := c.resolve(ctx, tip, func(loaded *chain.Chain) (lacks bool, err error) {
		if verdict, err = ask(loaded); err != nil {
			return false, err
		}
		return verdict.Status == Incomplete || c.rules.Strict && hasCode(verdict, chain.UnusedProof), nil
	})
	return loaded, verdict, err
}

func hasCode(verdict *Verdict, code chain.Code) bool {
	for _, p := range verdict.Problems {
		if p.Code == code {
			return true
		}
	}
	return false
}

// Description is a chain's tokens in full, tip first.
type Description struct {
	CID     string   `json:"cid"`
	Tokens  []Detail `json:"tokens"`
	Missing []string `json:"missing"`
}

// Show describes the chain of each root of an input.
func (n *Node) Show(ctx context.Context, input io.Reader, options Options, take func(Batch[Description]) error) error {
	return n.begin(ctx, input, options, func(c *call, p *bundle.Presentation) error {
		return eachRoot(ctx, p, take, func(tip cid.Cid) (Description, error) {
			loaded, err := c.resolve(ctx, tip, func(*chain.Chain) (bool, error) { return true, nil })
			if err != nil {
				return Description{}, err
			}
			description := Description{Tokens: loaded.Details(), Missing: append([]string{}, loaded.Missing()...)}
			if tip.Defined() {
				description.CID = tip.String()
			}
			return description, nil
		})
	})
}
