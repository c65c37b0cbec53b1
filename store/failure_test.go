package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/ipfs/go-cid"
	ds "github.com/ipfs/go-datastore"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// failingEngine fails one commit, either losing it or applying it all the same.
type failingEngine struct {
	engine
	countdown int
	applies   bool
	isFull    bool
}

type failingTxn struct {
	ds.Txn
	engine *failingEngine
}

var errInjected = errors.New("injected")

func (f *failingEngine) NewTransaction(ctx context.Context, readOnly bool) (ds.Txn, error) {
	txn, err := f.engine.NewTransaction(ctx, readOnly)
	return failingTxn{txn, f}, err
}

func (f *failingEngine) reserve(d demand) error {
	if f.isFull {
		d.bytes = 1 << 60
	}
	return f.engine.reserve(d)
}

func (t failingTxn) Commit(ctx context.Context) error {
	if t.engine.countdown--; t.engine.countdown != 0 {
		return t.Txn.Commit(ctx)
	}
	if t.engine.applies {
		kit.Must(0, t.Txn.Commit(ctx))
	}
	return errInjected
}

// wide returns a chain that is too much for one transaction.
func wide() *kit.Token {
	var parents []*kit.Token
	for p := range 4 {
		notation := "nonce=n"
		for i := range 4000 {
			notation += fmt.Sprintf("; a/b x:%d/%d", p, i)
		}
		parents = append(parents, job.Give(app, notation))
	}
	return app.Give(job, "a/b x:0/0", parents...)
}

func TestEachWriteFailsBothWays(t *testing.T) {
	small, large := kit.Line("small", 3), wide()
	revocation := kit.Wallet("small").Revoke(small)
	entries := map[*kit.Token]Entry{small: entryOf(small), large: entryOf(large), revocation: entryOf(revocation)}
	ctx := t.Context()
	putting := func(tip *kit.Token) func(*Store) error {
		return func(s *Store) error {
			_, err := s.Put(ctx, entries[tip])
			return err
		}
	}
	steps := []func(*Store) error{
		putting(small), putting(revocation), putting(large),
		func(s *Store) error { return s.Remove(ctx, large.CID) },
		func(s *Store) error {
			_, err := s.Collect(ctx, CollectOptions{})
			return err
		},
	}
	for commit, finished := 1, false; !finished; commit++ {
		for _, applies := range []bool{false, true} {
			repo := t.TempDir()
			s, done := kit.Must(Open(repo)), 0
			s.db = &failingEngine{engine: s.db, countdown: commit, applies: applies}
			for ; done < len(steps) && steps[done](s) == nil; done++ {
			}
			if finished = done == len(steps); finished && commit < 8 {
				t.Fatalf("there were only %d commits, so no step spans several", commit-1)
			}
			if !finished && (!errors.Is(s.Err(), errInjected) || !errors.Is(putting(small)(s), errInjected)) {
				t.Errorf("commit %d: the store still takes writes", commit)
			}
			kit.Must(0, s.Close())

			s = kit.Must(Open(repo))
			expectSound(t, s)
			for tip := range entries {
				if isRoot := kit.Must(s.has(ctx, cidKey(tipSpace, tip.CID))); isRoot && held(s, tip) != len(kit.All(tip)) {
					t.Errorf("commit %d: a root lacks its parents", commit)
				}
			}
			inForce := kit.Must(s.RevokedBy(ctx, entries[revocation].Revocations[0].Key)) != cid.Undef
			if done > 0 && held(s, small) != 3 || done > 1 && !inForce || inForce != kit.Must(s.Has(ctx, revocation.CID)) {
				t.Errorf("commit %d: after %d steps, %d tokens are held and the revocation's effect is %v", commit, done, held(s, small), inForce)
			}
			kit.Must(0, s.Close())
		}
	}
}

func TestAFullDiskRefusesTheWriteAndRecovers(t *testing.T) {
	if _, known := freeSpace(t.TempDir()); !known {
		t.Skip("free space is not measured on this system")
	}
	s, tip := openIn(t, t.TempDir()), kit.Line("full", 2)
	disk := &failingEngine{engine: s.db, isFull: true}
	s.db = disk
	if _, err := s.Put(t.Context(), entryOf(tip)); !errors.Is(err, ErrDiskFull) || held(s, tip) != 0 {
		t.Fatalf("got %v", err)
	}
	disk.isFull = false
	if put(s, tip); held(s, tip) != 2 {
		t.Error("nothing is stored once there is room")
	}
	expectSound(t, s)
}

func TestATornLogOpensWithAllThatWasAcknowledged(t *testing.T) {
	repo, crashed, tip := t.TempDir(), t.TempDir(), kit.Line("torn", 3)
	put(openIn(t, repo), tip)
	kit.Must(0, os.CopyFS(crashed, os.DirFS(repo))) // as a crash would leave it: nothing flushed
	log := filepath.Join(crashed, dataFolder, "000000.vlog")
	whole := kit.Must(os.ReadFile(log))
	kit.Must(0, os.WriteFile(log, append(whole, whole[:100]...), 0o600))
	s := openIn(t, crashed)
	if expectSound(t, s); held(s, tip) != 3 {
		t.Errorf("%d tokens are held", held(s, tip))
	}
}
