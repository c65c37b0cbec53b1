package store

// Earlier releases indexed an account under its chain as a token spelled it, such as "eip155:01". Queries ask by
// principal, so those entries are moved when the store is opened.
//
// The totals record that this is done. An earlier release drops that record whenever it writes them, so what it stores
// after a downgrade, or as a replica beside this release, is found by the next opening.

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// indexState says whether every token is indexed under its principals. It is empty if that is not known.
type indexState string

const (
	reindexing  indexState = "reindexing"
	byPrincipal indexState = "principals"
)

var principalSpaces = []string{issuerSpace, audienceSpace, upwardSpace, downwardSpace}

// reindexPrincipals may be stopped at any point and run again. Other replicas write while it reads.
func (s *Store) reindexPrincipals(ctx context.Context) error {
	if t := s.totals.Load(); t.Index == byPrincipal || t.Tokens == 0 {
		return nil
	}
	err := s.write(ctx, func(w *writer) error {
		w.totals.Index = reindexing
		return nil
	})
	if err != nil {
		return err
	}
	respelled, err := s.findRespelled(ctx)
	if err != nil {
		return err
	}
	stale, err := s.findStale(ctx, respelled)
	if err != nil {
		return err
	}
	return s.write(ctx, func(w *writer) error {
		for c, keys := range respelled {
			if w.has(cidKey(tokenSpace, c)) { // it may have been collected meanwhile
				for _, key := range keys {
					w.put(key, nil)
				}
			}
			w.commitIfFull()
		}
		for _, key := range stale { // only now, so that a token is never without an entry
			w.delete(key)
			w.commitIfFull()
		}
		if w.totals.Index == reindexing { // otherwise an earlier release has written since the search began
			w.totals.Index = byPrincipal
		}
		return nil
	})
}

// findRespelled returns the entries by principal of each token that spells a chain in another way.
func (s *Store) findRespelled(ctx context.Context) (map[cid.Cid][]string, error) {
	respelled := map[cid.Cid][]string{}
	err := s.scanBlocks(ctx, tokenSpace, func(ahead *Store, c cid.Cid) error {
		data, err := ahead.read(ctx, tokenSpace, c)
		if err != nil {
			return ignoreAbsentOrDamaged(err) // Check reports damage
		}
		if t, err := chain.Decode(chain.Block{CID: c, Data: data}, noLimits); err == nil && respellsChain(t) {
			respelled[c] = slices.DeleteFunc(indexKeys(t), func(key string) bool {
				return !slices.Contains(principalSpaces, key[:len(issuerSpace)])
			})
		}
		return nil
	})
	return respelled, err
}

func respellsChain(t *chain.Token) bool {
	ids := []string{t.Issuer, t.Audience}
	if _, isDelegation := t.Delegation(); isDelegation {
		for _, grant := range t.Grants {
			ids = append(ids, grant.Resource) // its subject
		}
	}
	return slices.ContainsFunc(ids, func(id string) bool {
		bare, _, _ := strings.Cut(id, "#")
		return strings.HasPrefix(id, "did:pkh:") && !strings.EqualFold(bare, chain.Principal(id))
	})
}

// findStale returns the entries of some tokens, other than the wanted ones.
func (s *Store) findStale(ctx context.Context, wanted map[cid.Cid][]string) (stale []string, _ error) {
	if len(wanted) == 0 {
		return nil, nil
	}
	for _, space := range principalSpaces {
		err := s.scan(ctx, space, func(key string) error {
			if keys, found := wanted[cidOf(key)]; found && !slices.Contains(keys, key) {
				stale = append(stale, key)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return stale, nil
}

// reindexIfRoom lets a full disk or a damaged index open, since only an open store can be collected or checked. A
// token that stays under its old entry is missed by queries, which can make no chain valid.
func (s *Store) reindexIfRoom(ctx context.Context) error {
	err := s.reindexPrincipals(ctx)
	if errors.Is(err, ErrDiskFull) || errors.Is(err, ErrDamaged) {
		s.witness.notef("some tokens may be missing from listings until the repo is opened again: %v", err)
		return nil
	}
	return err
}
