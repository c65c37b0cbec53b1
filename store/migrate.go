package store

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// migrate gives each revoked key of version 1 its effect. It deletes nothing that version 1 needs, and
// can be run again, so a kill at any point leaves a repo that both releases open.
func (s *Store) migrate(ctx context.Context) error {
	keysBy, revoked, err := s.readRevokedKeys(ctx)
	if err != nil {
		return err
	}
	earlier, err := s.allKeys(ctx, effectSpace)
	if err != nil {
		return err
	}
	return s.write(ctx, func(w *writer) error {
		w.totals.Effects = digestOf(earlier)
		err := s.scanCIDs(ctx, loggedSpace, func(by cid.Cid) error {
			effects, err := s.effectsOf(ctx, by, keysBy[by], revoked)
			for _, effect := range effects {
				w.addEffect(effect, false)
				keysBy[by] = slices.DeleteFunc(keysBy[by], func(key chain.SignedKey) bool { return key == effect.Key })
			}
			w.commitIfFull()
			return err
		})
		for by, keys := range keysBy { // whose blocks are lost
			for _, key := range keys {
				w.addEffect(chain.Revocation{By: by, Key: key}, false)
			}
			w.commitIfFull()
		}
		// Version 1 could move a cursor past a revocation that it had not kept.
		return errors.Join(err, s.reindexSolana(ctx, w), s.scan(ctx, cursorSpace, func(key string) error {
			w.delete(key)
			return nil
		}))
	})
}

// reindexSolana moves the entries that version 1 made for an account with "solana:" before its chain.
func (s *Store) reindexSolana(ctx context.Context, w *writer) error {
	const solana = "did:pkh:solana:"
	return s.scanCIDs(ctx, tokenSpace, func(c cid.Cid) error {
		t, err := s.Token(ctx, c)
		if err != nil {
			return ignoreAbsentOrDamaged(err)
		}
		for space, id := range map[string]string{issuerSpace: t.Issuer, audienceSpace: t.Audience} {
			if account, isSolana := strings.CutPrefix(chain.Principal(id), solana); isSolana {
				w.put(cidKey(principalPrefix(space, id), c), nil)
				w.delete(cidKey(hashedPrefix(space, solana+"solana:"+account), c))
				w.commitIfFull()
			}
		}
		return nil
	})
}

// readRevokedKeys returns the keys by the revocation that was the first to name them, and all together.
func (s *Store) readRevokedKeys(ctx context.Context) (map[cid.Cid][]chain.SignedKey, map[chain.SignedKey]bool, error) {
	keysBy, revoked := map[cid.Cid][]chain.SignedKey{}, map[chain.SignedKey]bool{}
	return keysBy, revoked, s.scan(ctx, revokedSpace, func(name string) error {
		decoded, err := hex.DecodeString(strings.TrimPrefix(name, revokedSpace))
		if err != nil || len(decoded) != len(chain.SignedKey{}) {
			return fmt.Errorf("%w: a revoked key does not decode", ErrDamaged)
		}
		by, err := s.cidAt(ctx, name)
		if errors.Is(err, ErrDamaged) {
			by, err = unknownRevocation, nil
		}
		keysBy[by], revoked[chain.SignedKey(decoded)] = append(keysBy[by], chain.SignedKey(decoded)), true
		return err
	})
}

// effectsOf matches a revocation's targets with revoked keys. It asks nobody and applies no rule, since
// the revocation was accepted once.
func (s *Store) effectsOf(ctx context.Context, by cid.Cid, first []chain.SignedKey, revoked map[chain.SignedKey]bool) (effects []chain.Revocation, err error) {
	t, err := s.Token(ctx, by)
	if err != nil {
		return nil, ignoreAbsentOrDamaged(err)
	}
	if len(t.Revokes) == 1 && len(first) == 1 {
		return []chain.Revocation{{By: by, Target: t.Revokes[0], Key: first[0]}}, nil
	}
	effects, err = chain.PossibleEffects(ctx, s, by, noLimits)
	return slices.DeleteFunc(effects, func(r chain.Revocation) bool { return !revoked[r.Key] }), ignoreAbsentOrDamaged(err)
}

func ignoreAbsentOrDamaged(err error) error {
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrDamaged) {
		return nil
	}
	return err
}
