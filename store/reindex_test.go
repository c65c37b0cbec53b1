package store

import (
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestMigrationMovesASolanaAccountToItsOnePrincipal(t *testing.T) {
	old := "did:pkh:solana:solana:mainnet:" + kit.SolanaWallet("phantom").Address
	s, token := openIn(t, t.TempDir()), app.Give(kit.Actor{DID: old}, "a/b x:")
	(&acknowledged{}).put(s, token)
	now, before := cidKey(principalPrefix(audienceSpace, old), token.CID), cidKey(hashedPrefix(audienceSpace, old), token.CID)
	kit.Must(0, s.write(t.Context(), func(w *writer) error {
		w.delete(now)
		w.put(before, nil)
		return nil
	}))
	kit.Must(0, s.migrate(t.Context()))
	if !kit.Must(s.has(t.Context(), now)) || kit.Must(s.has(t.Context(), before)) {
		t.Error("the index still has the old spelling")
	}
	expectSound(t, s)
}

// writeAsEarlierRelease indexes a token under its audience's own spelling, and drops what the totals say of the index.
func writeAsEarlierRelease(s *Store, audience string) {
	token := app.Give(kit.Actor{DID: audience}, "a/b x:")
	put(s, token)
	tamper(s, func(w *writer) {
		w.delete(cidKey(principalPrefix(audienceSpace, audience), token.CID))
		w.put(cidKey(hashedPrefix(audienceSpace, audience), token.CID), nil)
		w.totals.Index = ""
	})
}

func TestEachWriteOfAnEarlierReleaseIsReindexedOnce(t *testing.T) {
	s := open(t)
	for i, audience := range []string{"did:pkh:stacks:01:SPA", "did:pkh:stacks:stacks:1:SPA"} {
		writeAsEarlierRelease(s, audience)
		kit.Must(0, s.reindexPrincipals(t.Context()))
		if page := kit.Must(s.List(t.Context(), Query{Audience: "did:pkh:stacks:1:SPA"})); len(page.Tokens) != i+1 {
			t.Errorf("%s: listed %v", audience, page.Tokens)
		}
		commits := s.totals.Load().Commits
		kit.Must(0, s.reindexPrincipals(t.Context()))
		if s.totals.Load().Commits != commits {
			t.Error("the store was reindexed again")
		}
	}
	expectSound(t, s)
}

func TestANewStoreIsNeverReindexed(t *testing.T) {
	s := open(t)
	put(s, wallet.Give(app, "a/b x:"))
	if state := s.totals.Load().Index; state != byPrincipal {
		t.Errorf("the index is %q", state)
	}
}

type fullDisk struct{ engine }

func (fullDisk) reserve(demand) error { return ErrDiskFull }

func TestAFullDiskPutsOffReindexing(t *testing.T) {
	repo := t.TempDir()
	s := openIn(t, repo)
	writeAsEarlierRelease(s, "did:pkh:stacks:01:SPA")
	s.db = fullDisk{s.db}
	if err := s.reindexIfRoom(t.Context()); err != nil || len(s.Mended()) != 1 {
		t.Errorf("got %v and the notes %q", err, s.Mended())
	}
	kit.Must(0, s.Close())
	page := kit.Must(openIn(t, repo).List(t.Context(), Query{Audience: "did:pkh:stacks:1:SPA"}))
	if len(page.Tokens) != 1 {
		t.Errorf("listed %v", page.Tokens)
	}
}
