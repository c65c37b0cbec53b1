package node

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
)

// call is one operation: its options, its inputs and what it learns on the way.
type call struct {
	*Node
	options Options
	rules   chain.Options
	inputs  []*bundle.Presentation
	local   sources // the inputs, then the store
	// preloaded is the call's one chain, if an earlier call loaded it.
	preloaded *chain.Chain
	// givesVerdicts has each chain's revocations confirmed as soon as it is resolved.
	givesVerdicts bool
	// loadsLeniently takes texts outside the standards for authentic. Verdicts still go by the rules.
	loadsLeniently bool
	timedOut       atomic.Bool
	resultBytes    atomic.Int64 // bytes in the chains of the results so far
	newLines       newLines     // only the goroutine that commits an import uses it

	mutex   sync.RWMutex
	revoked map[chain.SignedKey]cid.Cid // met during the call, whether or not they were stored

	// The next two are set as the inputs are read. findings has the revocations among their tips.
	findings map[cid.Cid]*chain.Finding
	// ineffective are the revocations among the inputs' tips that showed no effect.
	ineffective []cid.Cid
}

// newCall starts work that ends with ctx.
func (n *Node) newCall(ctx context.Context, options Options) (*call, error) {
	syncErr := n.store.Sync(ctx) // first, so that the rules read the clock after any wait
	rules, err := n.rules(options)
	rules.Interrupted = ctx.Err
	c := &call{Node: n, options: options, rules: rules, local: sources{n.store}}
	c.rules.Revocations = c
	return c, cmp.Or(err, syncErr)
}

// withInput starts a call on one input, and hands it to work.
func (n *Node) withInput(ctx context.Context, input io.Reader, options Options, work func(*call, *bundle.Presentation) error) error {
	c, err := n.newCall(ctx, options)
	if err != nil {
		return err
	}
	p, err := c.read(ctx, input)
	if err != nil {
		return err
	}
	return errors.Join(work(c, p), c.close())
}

// read adds an input to the places where the call looks for blocks.
func (c *call) read(ctx context.Context, input io.Reader) (*bundle.Presentation, error) {
	p, err := bundle.Read(input, c.rules)
	if err != nil {
		return nil, err
	}
	c.addInput(p)
	if others, _ := p.Backup(); len(p.Roots())+len(others) > 1 {
		c.rules.Budget = chain.NewBudget(p.Size(), c.rules.Limits)
	}
	if err := c.noteRevocationsIn(ctx, p); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (c *call) addInput(p *bundle.Presentation) {
	c.inputs = append(c.inputs, p)
	if !p.IsReference() {
		c.local = slices.Insert(c.local, len(c.local)-1, chain.Source(p))
	}
}

func (c *call) close() (err error) {
	for _, p := range c.inputs {
		err = errors.Join(err, p.Close())
	}
	return err
}

func (c *call) noteRevocations(revocations []chain.Revocation) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, revocation := range revocations {
		if c.revoked == nil {
			c.revoked = map[chain.SignedKey]cid.Cid{}
		}
		c.revoked[revocation.Key] = revocation.By
	}
}

// RevokedBy adds the call's own revocations to the store's.
func (c *call) RevokedBy(ctx context.Context, key chain.SignedKey) (cid.Cid, error) {
	by, err := c.store.RevokedBy(ctx, key)
	if by.Defined() || err != nil {
		return by, err
	}
	return c.revokedInCall(key), nil
}

func (c *call) revokedInCall(key chain.SignedKey) cid.Cid {
	c.mutex.RLock()
	defer c.mutex.RUnlock()
	return c.revoked[key]
}

func (c *call) timeout() time.Duration {
	return cmp.Or(c.options.Timeout, c.config.Verify.Timeout.Duration)
}

// withTimeout bounds one chain's wait. Once one has waited in vain, the call's other chains wait only
// briefly, or a silent peer would cost a large import the timeout for each tip.
func (c *call) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	timeout := c.timeout()
	if c.timedOut.Load() {
		timeout = min(timeout, time.Second)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	return ctx, func() {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			c.timedOut.Store(true)
		}
		cancel()
	}
}

// cachedChain is a chain that was wholly in the store, as of an epoch.
type cachedChain struct {
	chain *chain.Chain
	epoch uint64
}

// largestCachedChain bounds the cache's memory by its count.
const largestCachedChain = 16 << 10

// load reads a chain from the inputs and the store.
func (c *call) load(ctx context.Context, tip cid.Cid) (*chain.Chain, error) {
	if c.preloaded != nil {
		return c.preloaded, nil
	}
	rules := c.rules
	rules.Lenient = rules.Lenient || c.loadsLeniently
	return c.loadWithRules(ctx, tip, rules)
}

// loadWithRules shares only settled chains between calls: no caller's leniency or keys have had a say in those.
func (c *call) loadWithRules(ctx context.Context, tip cid.Cid, rules chain.Options) (*chain.Chain, error) {
	epoch, cacheable := c.store.Epoch(), c.chains != nil && len(c.local) == 1
	if cacheable {
		if held, ok := c.chains.Get(tip); ok && held.epoch == epoch {
			return held.chain, nil
		}
	}
	if rules.Contracts != nil {
		var cancel context.CancelFunc
		ctx, cancel = c.withTimeout(ctx)
		defer cancel()
	}
	loaded, err := chain.Load(ctx, c.local, tip, rules)
	if err == nil {
		err = c.syncAfterReading(ctx, loaded)
	}
	if inputs := c.local[:len(c.local)-1]; err == nil && len(inputs) > 0 && isRevokerPastLimits(loaded, rules) {
		if fromInputs, err := chain.Load(ctx, inputs, tip, rules); err != nil || !isRevokerPastLimits(fromInputs, rules) && len(fromInputs.Needs(rules)) == 0 {
			return fromInputs, err
		}
	}
	if err == nil && cacheable && loaded.IsSettled() && loaded.Size() <= largestCachedChain {
		c.chains.Add(tip, cachedChain{loaded, epoch})
	}
	return loaded, err
}

// isRevokerPastLimits is true of a revocation whose targets name too much for their revoker to be found. The input
// alone may show the way.
func isRevokerPastLimits(loaded *chain.Chain, rules chain.Options) bool {
	tokens := loaded.Authentic()
	return len(tokens) > 0 && len(tokens[0].Revokes) > 0 && slices.ContainsFunc(loaded.Needs(rules), func(p Problem) bool { return p.Code == chain.TooLarge })
}
