package node

import (
	"context"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node/internal/caller"
	"github.com/cacaonode/cacaonode/node/internal/intake"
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
	if r.Chain, err = c.load(ctx, tip); err != nil {
		return r, err
	}
	// This is read after loading, since a token may be stored together with a pending revocation of it, and
	// loading is what brings a replica up to date. It is read before judging, since a revocation is in force
	// before it stops being pending.
	standing := c.standing()
	r.asOf = asOf(standing)
	r.awaitsPeers = c.mustAskPeers(standing)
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
	keys := loaded.SignedKeys()
	var arrivals []intake.Arrival
	var plain store.Entry
	for _, t := range tokens {
		if !fetched.Has(t.CID) {
			continue
		}
		own := slices.DeleteFunc(slices.Clone(effects), func(r chain.Revocation) bool { return r.By != t.CID })
		if len(own) > 0 {
			entry := store.Entry{Tokens: reachedFrom(t, tokens), Revocations: own}
			arrivals = append(arrivals, intake.Arrival{From: intake.Stranger, Entry: entry, InUse: keys})
		}
		if !c.isNamedOnlyInCall(t) { // or the next caller would find it without its revocation
			plain.Tokens = append(plain.Tokens, t)
		}
	}
	arrivals = append(arrivals, intake.Arrival{From: intake.Stranger, Entry: plain})
	if _, err := c.intake.Take(context.WithoutCancel(ctx), arrivals...); err != nil {
		c.logger.Warn("could not store what was fetched", "error", err)
	}
}

// isNamedOnlyInCall is true of a token whose revocation, checked or not, this call has met and the store has not.
func (c *call) isNamedOnlyInCall(t *chain.Token) bool {
	if by, _ := c.store.RevocationOf(t.SignedKey()); by.Defined() {
		return false
	}
	return c.holdsRevocationOf(t.SignedKey()) || c.rules.InputRevocations.UncheckedAgainst(t).Defined()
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
