package store

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func strangersEntry(revocation *kit.Token) Entry {
	entry := entryOf(revocation)
	entry.Root, entry.Cached, entry.FromStranger = cid.Undef, true, true
	return entry
}

// twinOf is the same sign-in in another block.
func twinOf(signIn *kit.Token) *kit.Token {
	loaded := kit.Must(chain.Load(context.Background(), kit.Holding(signIn), signIn.CID, chain.Options{}))
	return &kit.Token{Block: chain.BareBlock(kit.Must(loaded.Convert(chain.CAIP196)))}
}

func TestAStrangersRevocationIsCachedUntilItsTargetIsImported(t *testing.T) {
	target := wallet.Give(app, "a/b x:")
	entry := strangersEntry(wallet.Revoke(target))
	state := func(s *Store) string {
		by, isOwn := s.RevocationOf(entry.Revocations[0].Key)
		return fmt.Sprint(by.Defined(), isOwn, len(s.EffectsSince(0)), s.Stats().Revocations)
	}
	for name, c := range map[string]struct {
		before, after *kit.Token
		want          string
	}{
		"never imported":        {nil, nil, "false false 0 0"},
		"imported before":       {target, nil, "true true 1 1"},
		"imported after":        {nil, target, "true true 1 1"},
		"imported as a twin":    {nil, twinOf(target), "true true 1 1"},
		"needed by a lone root": {nil, app.Give(job, "a/b x:", target).Alone(), "true true 1 1"},
	} {
		for _, collects := range []bool{false, true} {
			repo := t.TempDir()
			s := kit.Must(Open(repo))
			if c.before != nil {
				put(s, c.before)
			}
			kit.Must(s.Put(t.Context(), entry))
			kit.Must(0, s.Close())
			if s = openIn(t, repo); c.before == nil && (state(s) != "true false 0 0" || s.Stats().CacheBytes == 0) {
				t.Errorf("%s: at first it is %s", name, state(s))
			}
			if c.after != nil {
				put(s, c.after)
			}
			if collects {
				kit.Must(s.Collect(t.Context(), CollectOptions{}))
			} else {
				kit.Must(0, s.Trim(t.Context(), 0))
			}
			if expectSound(t, s); state(s) != c.want || s.Stats().CacheBytes != 0 || c.want[0] == 'f' && s.Stats().Tokens > 0 {
				t.Errorf("%s, collecting %v: %s, %+v", name, collects, state(s), s.Stats())
			}
		}
	}
}

func TestACachedTokenNeverOutlastsItsRevocation(t *testing.T) {
	type subject struct {
		blocks     []*kit.Token
		revocation Entry
	}
	var subjects []subject
	for i := range 6 {
		target := wallet.Give(app, fmt.Sprint("a/b x:", i))
		subjects = append(subjects, subject{[]*kit.Token{target, twinOf(target)}, strangersEntry(wallet.Revoke(target))})
	}
	for seed := range uint64(6) {
		s, random, revoked := open(t), rand.New(rand.NewPCG(seed, 0)), map[int]bool{}
		for step := range 120 {
			switch i := random.IntN(len(subjects)); random.IntN(20) {
			case 0:
				kit.Must(s.Collect(t.Context(), CollectOptions{}))
			case 1, 2, 3, 4, 5:
				kit.Must(0, s.Trim(t.Context(), random.Int64N(6000)))
			case 6, 7, 8, 9:
				kit.Must(s.Put(t.Context(), subjects[i].revocation))
				revoked[i] = true
			default:
				kit.Must(s.Put(t.Context(), cachedEntry(subjects[i].blocks[random.IntN(2)])))
			}
			for i := range revoked {
				by, _ := s.RevocationOf(subjects[i].revocation.Revocations[0].Key)
				if !by.Defined() && held(s, subjects[i].blocks[0])+held(s, subjects[i].blocks[1]) > 0 {
					t.Fatalf("seed %d, step %d: a token is cached without its revocation", seed, step)
				}
			}
		}
		if kit.Must(0, s.Trim(t.Context(), 0)); s.Stats().Tokens != 0 {
			t.Errorf("seed %d: %+v", seed, s.Stats())
		}
		expectSound(t, s)
	}
}

func TestAPendingRevocationLastsUntilItIsStored(t *testing.T) {
	repo, revocation := t.TempDir(), app.Revoke(app.Give(job, ""))
	pending := Pending{entryOf(revocation).Revocations[0], "peer"}
	s := kit.Must(Open(repo))
	kit.Must(0, s.PutPending(t.Context(), pending, pending))
	kit.Must(0, s.Close())
	s = openIn(t, repo)
	if byKey, byCID := s.PendingAbout(pending.Key, cid.Undef), s.PendingAbout(chain.SignedKey{}, pending.Target); len(byKey) != 1 || len(byCID) != 1 || byKey[0] != pending {
		t.Fatalf("after a restart: %v, %v", byKey, byCID)
	}
	put(s, revocation)
	if kit.Must(0, s.PutPending(t.Context(), pending)); s.PendingCount() != 0 || s.PendingAbout(pending.Key, pending.Target) != nil {
		t.Errorf("once it is stored: %v", s.Pending())
	}
}

func TestCollectDropsWhatARevokedTokenMerelyNames(t *testing.T) {
	s, junk, root := open(t), kit.Line("junk", 3), wallet.Give(app, "a/b x:")
	revocation := wallet.Revoke(app.Give(job, "a/b x:", junk, root))
	put(s, revocation)
	kit.Must(0, s.Remove(t.Context(), revocation.CID))
	if kit.Must(s.Collect(t.Context(), CollectOptions{})); held(s, junk) != 0 || len(kit.Must(s.Proof(t.Context(), revocation.CID))) != 3 {
		t.Errorf("%d of the junk are left", held(s, junk))
	}
}

func TestAStrangersRevocationOfAnImportedTwinIsKept(t *testing.T) {
	for name, evict := range map[string]func(*Store){
		"gc":   func(s *Store) { kit.Must(s.Collect(t.Context(), CollectOptions{})) },
		"trim": func(s *Store) { kit.Must(0, s.Trim(t.Context(), 0)) },
	} {
		repo, target, sibling := t.TempDir(), wallet.Give(app, "a/b x:"), wallet.Give(app, "a/c x:")
		s := kit.Must(Open(repo))
		put(s, twinOf(target))
		for i := range 300 { // its issuer alone has too many to search
			put(s, wallet.Give(kit.App(strconv.Itoa(i)), "a/b x:"))
		}
		kept, dropped := strangersEntry(wallet.Revoke(target)), strangersEntry(wallet.Revoke(sibling))
		kit.Must(s.Put(t.Context(), kept, dropped))
		evict(s)
		kit.Must(0, s.Close())
		s = openIn(t, repo)
		if _, isOwn := s.RevocationOf(kept.Revocations[0].Key); !isOwn {
			t.Errorf("%s dropped the revocation of an imported token", name)
		}
		if by, _ := s.RevocationOf(dropped.Revocations[0].Key); by.Defined() {
			t.Errorf("%s kept the revocation of a token that was only cached", name)
		}
	}
}
