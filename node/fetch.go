package node

import (
	"context"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/store"
)

// resolve loads a chain and, for as long as assess says that it lacks something, fetches what is
// missing. The last call to assess sees the chain, and the revocations, in their final state.
func (c *call) resolve(ctx context.Context, tip cid.Cid, assess func(*chain.Chain) (lacks bool, err error)) (*chain.Chain, error) {
	loaded, err := c.load(ctx, tip)
	if err != nil {
		return nil, err
	}
	lacks, err := assess(loaded)
	if err != nil || !c.isOnline() {
		return loaded, err
	}
	// A daemon hears of revocations from its own peers. Anyone else has to ask.
	asksNamed := c.inquires && (!c.serving.Load() || len(c.options.Peers) > 0)
	fetches := lacks && len(loaded.Missing()) > 0
	if !fetches && !asksNamed {
		return loaded, nil
	}
	waiting, cancel := c.withTimeout(ctx)
	defer cancel()
	session, err := c.newSession(waiting)
	if err != nil {
		return nil, err
	}
	defer session.Close()
	if fetches {
		if err := c.fetch(waiting, session, loaded, assess); err != nil {
			return nil, err
		}
		c.keepFetched(ctx, tip, loaded)
	}
	if keys := loaded.SignedKeys(); len(keys) > 0 {
		session.Inquire(ctx, keys, asksNamed, func(bundle []byte) { c.takeRevocationOf(ctx, keys, bundle) })
	}
	_, err = assess(loaded)
	return loaded, err
}

func (c *call) isOnline() bool {
	settings := c.config.Network
	return !c.options.Offline && (c.serving.Load() || settings.Public || len(settings.Peers)+len(c.options.Peers) > 0)
}

func (c *call) newSession(ctx context.Context) (*exchange.Session, error) {
	network, err := c.startNetwork(false)
	if err != nil {
		return nil, err
	}
	return network.NewSession(ctx, c.options.Peers)
}

func (c *call) fetch(ctx context.Context, session *exchange.Session, loaded *chain.Chain, assess func(*chain.Chain) (bool, error)) (err error) {
	everywhere := append(slices.Clone(c.local), session)
	for lacks := true; lacks; {
		if err := loaded.Fetch(ctx, everywhere); err != nil {
			return err
		}
		if lacks = session.ShouldRetry(); lacks {
			if lacks, err = assess(loaded); err != nil {
				return err
			}
		}
	}
	if len(loaded.Missing()) == 0 {
		c.wholeFetches.Add(1)
	} else {
		c.shortFetches.Add(1)
	}
	return nil
}

// keepFetched caches the authentic tokens that came from peers (rule 19). The verdict does not depend
// on it, so a failure is only logged.
func (c *call) keepFetched(ctx context.Context, tip cid.Cid, loaded *chain.Chain) {
	fetched := cid.NewSet()
	for _, block := range loaded.Blocks() {
		if block.Origin == chain.FromNetwork {
			fetched.Add(block.CID)
		}
	}
	c.fetchedBlocks.Add(int64(fetched.Len()))
	tokens, revocations := loaded.Holdings(c.rules)
	cached := store.Entry{Cached: true}
	var lasting []store.Entry
	for _, t := range tokens {
		switch {
		case !fetched.Has(t.CID):
		case len(t.Revokes) == 0:
			cached.Tokens = append(cached.Tokens, t)
		case t.CID == tip || c.holdsAll(ctx, t.Revokes):
			// A revocation is kept for ever, so one that merely rode in as a parent is held to a stranger's terms.
			lasting = append(lasting, store.Entry{Tokens: reachedFrom(t, tokens), Revocations: revocations})
		}
	}
	ctx = context.WithoutCancel(ctx)
	_, err := c.put(ctx, false, append(lasting, cached)...)
	if err == nil {
		err = c.store.Trim(ctx, int64(c.config.Cache.FetchedBytes))
	}
	if err != nil {
		c.logger.Warn("could not store what was fetched", "error", err)
	}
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

// takeRevocationOf keeps a peer's answer to an inquiry, if it is about the tokens that were asked about.
func (c *call) takeRevocationOf(ctx context.Context, keys []chain.SignedKey, bundle []byte) {
	entry, _ := c.verifyRevocation(ctx, c.rules, bundle, func(*chain.Token) bool { return true })
	relevant := slices.DeleteFunc(slices.Clone(entry.Revocations), func(r chain.Revocation) bool { return !slices.Contains(keys, r.Key) })
	c.noteRevocations(relevant)
	if len(relevant) > 0 && c.revokesAnew(ctx, relevant) {
		if _, err := c.put(ctx, false, entry); err != nil {
			c.logger.Warn("could not store a peer's revocation", "error", err)
		}
	}
}
