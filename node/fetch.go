package node

import (
	"context"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node/internal/caller"
	"github.com/cacaonode/cacaonode/store"
)

// needsFetchFunc says whether a chain lacks something that is worth fetching.
type needsFetchFunc func(*chain.Chain) (lacks bool, err error)

// resolved is a chain in its final state.
type resolved struct {
	*chain.Chain
	doubt
	// awaitsPeers is true if a verdict needs an inquiry, and the call leaves those for later.
	awaitsPeers bool
}

// resolve loads a chain and, for as long as needsFetch says that it lacks something, fetches what is
// missing. The last call to needsFetch sees the chain, and the revocations, in their final state.
func (c *call) resolve(ctx context.Context, tip cid.Cid, needsFetch needsFetchFunc) (r resolved, err error) {
	standing := c.standing()
	r.asOf, r.awaitsPeers = asOf(standing), c.mustAskPeers(standing)
	if r.Chain, err = c.load(ctx, tip); err != nil {
		return r, err
	}
	lacks, err := needsFetch(r.Chain)
	fetches := lacks && c.isOnline() && len(r.Missing()) > 0
	if err != nil {
		return r, err
	}
	if !fetches && (!r.awaitsPeers || !c.givesVerdicts) {
		return r, checkNotCutShort(ctx)
	}
	waiting, cancel := c.withTimeout(ctx)
	defer cancel()
	session, err := c.newSession(waiting)
	if err != nil {
		return r, err
	}
	if session != nil {
		defer session.Close()
	}
	for {
		if fetches {
			if err := c.fetch(waiting, session, r.Chain, needsFetch); err != nil {
				return r, err
			}
		}
		q := c.askPeers(ctx, session, r.SignedKeys())
		if err := c.sync(ctx); err != nil { // another replica may have stored a revocation during the wait
			return r, err
		}
		if r.doubt, r.awaitsPeers = c.doubtOf(r.Chain, q), false; !q.MustRefetch {
			break
		}
		if r.Chain, err = c.load(ctx, tip); err != nil {
			return r, err
		}
	}
	if err := checkNotCutShort(ctx); err != nil {
		return r, err
	}
	if fetches {
		c.keepFetched(ctx, r.Chain)
	}
	_, err = needsFetch(r.Chain)
	return r, err
}

func (c *call) isOnline() bool {
	settings := c.config.Network
	return !c.options.Offline && (c.serving.Load() || settings.Public || len(settings.Peers)+len(c.options.Peers) > 0)
}

// newSession returns nil if the call may ask nobody.
func (c *call) newSession(ctx context.Context) (*exchange.Session, error) {
	if !c.isOnline() {
		return nil, nil
	}
	if err := caller.Of(ctx).MayWait(); err != nil {
		return nil, err
	}
	network, err := c.startNetwork(false)
	if err != nil {
		return nil, err
	}
	return network.NewSession(ctx, c.options.Peers)
}

func (c *call) fetch(ctx context.Context, session *exchange.Session, loaded *chain.Chain, needsFetch needsFetchFunc) (err error) {
	everywhere := append(slices.Clone(c.local), session)
	for lacks := true; lacks; {
		if err := loaded.Fetch(ctx, everywhere); err != nil {
			return err
		}
		if lacks = session.ShouldRetry(); lacks {
			if lacks, err = needsFetch(loaded); err != nil {
				return err
			}
		}
	}
	return nil
}

// keepFetched caches the authentic tokens that came from peers (rule 19), once those have vouched for
// them. The verdict does not depend on it, so a failure is only logged.
func (c *call) keepFetched(ctx context.Context, loaded *chain.Chain) {
	if len(loaded.Missing()) == 0 {
		c.wholeFetches.Add(1)
	} else {
		c.shortFetches.Add(1)
	}
	fetched := cid.NewSet()
	for _, block := range loaded.Blocks() {
		if block.Origin == chain.FromNetwork {
			fetched.Add(block.CID)
		}
	}
	c.fetchedBlocks.Add(int64(fetched.Len()))
	tokens, effects := loaded.Holdings(c.rules)
	cached := store.Entry{Cached: true}
	var revocations []store.Entry
	seenKeys := map[chain.SignedKey]bool{}
	for _, t := range tokens {
		own := slices.DeleteFunc(slices.Clone(effects), func(r chain.Revocation) bool { return r.By != t.CID })
		switch {
		case !fetched.Has(t.CID):
		case len(own) > 0 && c.revokesNewKey(own, seenKeys):
			revocations = append(revocations, store.Entry{Tokens: reachedFrom(t, tokens), Revocations: own, Cached: true, FromStranger: true})
		case c.isRevokedOnlyInCall(t): // the next caller would find it without its revocation
		default:
			cached.Tokens = append(cached.Tokens, t)
		}
	}
	ctx = context.WithoutCancel(ctx)
	if _, err := c.put(ctx, false, append(revocations, cached)...); err != nil {
		c.logger.Warn("could not store what was fetched", "error", err)
	}
	c.trim(ctx)
}

func (c *call) isRevokedOnlyInCall(t *chain.Token) bool {
	by, _ := c.store.RevocationOf(t.SignedKey())
	return !by.Defined() && c.holdsRevocationOf(t.SignedKey())
}

// reachedFrom picks a token and all that it links to out of a list that has each after its links.
func reachedFrom(top *chain.Token, tokens []*chain.Token) []*chain.Token {
	wanted := cid.NewSet()
	wanted.Add(top.CID)
	var reached []*chain.Token
	for _, t := range slices.Backward(tokens) {
		if wanted.Has(t.CID) {
			reached = append(reached, t)
			for _, link := range t.Links() {
				wanted.Add(link)
			}
		}
	}
	slices.Reverse(reached)
	return reached
}
