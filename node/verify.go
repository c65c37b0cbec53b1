package node

import (
	"context"
	"fmt"
	"io"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
)

// Batch is the next results of a call that gives one for each tip, in the tips' order.
type Batch[T any] struct {
	Results []T
	Total   int // how many tips the input has
}

// Verify judges each tip of an input, which may be anything that [bundle.Read] takes. It stores only
// what it fetched.
func (n *Node) Verify(ctx context.Context, input io.Reader, options Options, take func(Batch[*Verdict]) error) error {
	return n.judgeEach(ctx, input, options, nil, take, func(c *call, loaded *chain.Chain) (*Verdict, error) {
		return loaded.Verify(ctx, c.rules)
	})
}

// VerifyCID judges the chain whose tip is in the store or with a peer.
func (n *Node) VerifyCID(ctx context.Context, tip cid.Cid, options Options) (*Verdict, error) {
	c, err := n.newCall(ctx, options)
	if err != nil {
		return nil, err
	}
	c.givesVerdicts = true
	return c.judge(ctx, tip, func(loaded *chain.Chain) (*Verdict, error) { return loaded.Verify(ctx, c.rules) })
}

// Authorize judges whether each tip of an input allows a request. The caller must have authenticated
// the request's audience: a chain is no secret.
func (n *Node) Authorize(ctx context.Context, input io.Reader, request Request, options Options, take func(Batch[*Verdict]) error) error {
	request.Audience = chain.ExpandAddress(request.Audience)
	if err := request.Validate(chain.Limits(n.config.Limits)); err != nil {
		return requestError{err}
	}
	return n.judgeEach(ctx, input, options, &request, take, func(c *call, loaded *chain.Chain) (*Verdict, error) {
		return loaded.Authorize(ctx, request, c.rules)
	})
}

func (n *Node) judgeEach(ctx context.Context, input io.Reader, options Options, request *Request, take func(Batch[*Verdict]) error,
	ask func(*call, *chain.Chain) (*Verdict, error),
) error {
	return n.withInput(ctx, input, options, func(c *call, p *bundle.Presentation) error {
		c.givesVerdicts, c.rules.Request = true, request
		return eachTip(ctx, p, take, func(tip cid.Cid) (*Verdict, error) {
			var judged *chain.Chain
			verdict, err := c.judge(ctx, tip, func(loaded *chain.Chain) (*Verdict, error) {
				judged = loaded
				return ask(c, loaded)
			})
			if err != nil {
				return nil, err
			}
			return verdict, c.checkResultSize(p, judged)
		})
	})
}

func eachTip[T any](ctx context.Context, p *bundle.Presentation, take func(Batch[T]) error, work func(cid.Cid) (T, error)) error {
	if len(p.Roots()) == 0 { // a caller could take zero verdicts for success
		return badRequest("the input is a backup without tips, so it names no token")
	}
	return inOrder(ctx, p.Roots(), work, func(results []T) error { return take(Batch[T]{results, len(p.Roots())}) })
}

// checkResultSize ends a call whose tips share so much that its answer would be out of all proportion.
// Each tip's result lists its whole chain, and the request's context.
func (c *call) checkResultSize(p *bundle.Presentation, loaded *chain.Chain) error {
	const timesOver = 64
	fromInput := 0
	for _, block := range loaded.Blocks() {
		if block.Origin == chain.FromInput {
			fromInput++
		}
	}
	if len(p.Roots()) == 1 {
		return nil
	}
	size := 0
	if fromInput > 1 { // the size of stored chains does not count against the input
		size = loaded.Size()
	}
	if request := c.rules.Request; request != nil {
		size += len(request.Context)
	}
	if c.resultBytes.Add(int64(size)) <= timesOver*p.Size()+int64(c.rules.Limits.OrDefaults().ChainBytes) {
		return nil
	}
	return &Problem{Code: chain.TooLarge, Message: fmt.Sprintf(
		"the tips' chains together are over %d times the size of the input, plus limits.chain_bytes; ask about fewer tips at a time", timesOver)}
}

// judge asks a question of a chain.
func (c *call) judge(ctx context.Context, tip cid.Cid, ask func(*chain.Chain) (*Verdict, error)) (verdict *Verdict, _ error) {
	r, err := c.resolve(ctx, tip, func(loaded *chain.Chain) (lacks bool, err error) {
		verdict, err = ask(loaded)
		return err == nil && c.needsMoreBlocks(verdict), err
	})
	if err != nil {
		return nil, err
	}
	r.markDoubt(verdict)
	return verdict, nil
}

// needsMoreBlocks is true if more blocks could change a verdict.
func (c *call) needsMoreBlocks(verdict *Verdict) bool {
	return verdict.Status == Incomplete || c.rules.Strict && hasCode(verdict, chain.UnusedProof)
}

func hasCode(verdict *Verdict, code chain.Code) bool {
	for _, p := range verdict.Problems {
		if p.Code == code {
			return true
		}
	}
	return false
}
