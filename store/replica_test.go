package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store/internal/postgres"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func twoReplicas(t *testing.T) (a, b *Store, address string) {
	address = kit.SharedDatabase(t)
	return openShared(t, address), openShared(t, address), address
}

func knowsRevoked(s *Store, token *kit.Token) bool {
	kit.Must(0, s.Sync(context.Background()))
	tokens := entryOf(token).Tokens
	return kit.Must(s.RevokedBy(context.Background(), tokens[len(tokens)-1].SignedKey())).Defined()
}

func TestAReplicaHasAllThatAnotherAcknowledgedOnceItSyncs(t *testing.T) {
	a, b, address := twoReplicas(t)
	first, second, said := wallet.Give(app, "a/b x:1"), wallet.Give(app, "a/b x:2"), wallet.Revoke(wallet.Give(app, "a/b x:3"))
	put(a, first, second, wallet.Revoke(first))
	kit.Must(0, a.PutPending(t.Context(), Pending{Revocation: chain.Revocation{By: said.CID}}))
	if !knowsRevoked(b, first) || knowsRevoked(b, second) || b.PendingCount() != 1 || b.Stats().Roots != 3 || held(b, second) != 1 {
		t.Errorf("the other has %+v", b.Stats())
	}
	epoch := b.Epoch()
	put(a, said)
	kit.Must(0, a.Remove(t.Context(), second.CID))
	kit.Must(a.Collect(t.Context(), CollectOptions{}))
	if kit.Must(0, b.Sync(t.Context())); b.Epoch() == epoch || b.PendingCount() != 0 || held(b, second) != 0 {
		t.Errorf("after a collection the other has %+v", b.Stats())
	}
	put(a, wallet.Revoke(second))
	kit.SQL(address, "DELETE FROM cacaonode_feed WHERE place < (SELECT place FROM cacaonode_head)")
	if !knowsRevoked(b, second) || len(b.EffectsSince(0)) != 3 {
		t.Errorf("one that the feed had left behind has %d effects", len(b.EffectsSince(0)))
	}
	expectSound(t, b)
}

func TestARevocationOutlastsADatabaseThatLostIt(t *testing.T) {
	a, b, address := twoReplicas(t)
	first, second := wallet.Give(app, "a/b x:1"), wallet.Give(app, "a/b x:2")
	put(a, first, second)
	var keep, restore string
	for _, table := range []string{"entries", "head", "feed"} {
		keep += fmt.Sprintf("CREATE TABLE kept_%s AS TABLE cacaonode_%[1]s;", table)
		restore += fmt.Sprintf("DELETE FROM cacaonode_%s; INSERT INTO cacaonode_%[1]s TABLE kept_%[1]s;", table)
	}
	kit.SQL(address, keep)
	put(a, wallet.Revoke(first))
	kit.SQL(address, restore)
	put(b, wallet.Revoke(second)) // so the two histories are as long as each other
	if !knowsRevoked(a, first) || !knowsRevoked(a, second) || kit.Must(a.RestoreLost(t.Context())) != 1 || kit.Must(a.RestoreLost(t.Context())) != 0 {
		t.Error("the replica forgot a revocation, or did not write it back once")
	}
	if report := kit.Must(b.Check(t.Context())); !knowsRevoked(b, first) || len(a.EffectsSince(0)) != 2 || len(report.Lost) != 1 {
		t.Errorf("the other reports %+v", report)
	}
}

func TestADatabaseThatCannotBeBelievedIsRefused(t *testing.T) {
	for change, says := range map[string]string{
		"UPDATE cacaonode_schema SET version = 2":                          "upgrade cacaonode",
		"DELETE FROM cacaonode_entries WHERE substr(key, 1, 3) = '/e/'":    "not those that were committed",
		"UPDATE cacaonode_head SET totals = '{}'":                          "not those that were committed",
		"DELETE FROM cacaonode_head":                                       "no rows",
		"DROP TABLE cacaonode_schema, cacaonode_head, cacaonode_feed":      "already exists",
		"ALTER TABLE cacaonode_entries RENAME TO cacaonode_entries_before": "does not exist",
	} {
		address := kit.SharedDatabase(t)
		put(openShared(t, address), wallet.Revoke(wallet.Give(app, "a/b x:")))
		kit.SQL(address, change)
		if _, err := OpenShared(t.Context(), t.TempDir(), address); !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), says) {
			t.Errorf("%s: %v", change, err)
		}
	}
}

func TestStoringARevocationAgainMendsItsDeletedRowAndAlwaysCommits(t *testing.T) {
	a, _, address := twoReplicas(t)
	target := wallet.Give(app, "a/b x:")
	put(a, wallet.Revoke(target))
	kit.SQL(address, "DELETE FROM cacaonode_entries WHERE substr(key, 1, 3) = '/e/'")
	put(a, wallet.Revoke(target), wallet.Revoke(target))
	if !knowsRevoked(openShared(t, address), target) || a.totals.Load().Commits != 3 {
		t.Errorf("the totals are %+v", a.totals.Load())
	}
}

func TestALockThatComesAsItsWaitEndsIsHeldOnce(t *testing.T) {
	var rounds sync.WaitGroup
	for round := range 12 {
		a, b, _ := twoReplicas(t)
		rounds.Go(func() {
			holder, waiter := kit.Must(a.replica.db.Session()), kit.Must(b.replica.db.Session())
			defer holder.Close()
			defer waiter.Close()
			for try := range 4 {
				kit.Must(0, holder.Lock(t.Context(), postgres.Writing))
				time.AfterFunc(499*time.Millisecond+time.Duration(4*round+try)*50*time.Microsecond, func() { holder.Unlock(postgres.Writing) })
				kit.Must(0, waiter.Lock(t.Context(), postgres.Writing))
				if waiter.Unlock(postgres.Writing); !kit.Must(holder.TryLock(postgres.Writing)) {
					t.Error("the lock is still held")
					return
				}
				holder.Unlock(postgres.Writing)
			}
		})
	}
	rounds.Wait()
}

func TestNoErrorHasThePassword(t *testing.T) {
	for _, address := range []string{
		"postgres://u:SECRET@127.0.0.1:1/d", "postgres://u:1/SECRET@127.0.0.1:1/d", "postgres://u:a@SECRET@127.0.0.1:1/d", "postgres://u:SECRET%zz@127.0.0.1:1",
		"postgres://u:SECRET@127.0.0.1:port/d", "postgres://127.0.0.1:1/SECRET?password=SECRET", "postgres://u:SECRET@127.0.0.1:1?sslmode=no", "postgres://u%3ASECRET@127.0.0.1:1", "mysql://u:SECRET@h", "password=SECRET",
	} {
		if _, err := OpenShared(t.Context(), t.TempDir(), address); err == nil || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s: %v", address, err)
		}
	}
}

func TestACollectionSparesWhatAnotherReplicaTakesUpMeanwhile(t *testing.T) {
	a, b, _ := twoReplicas(t)
	parent, unwanted := wallet.Give(app, "a/b x:"), wallet.Give(app, "a/b y:")
	child := app.Give(job, "a/b x:", parent)
	put(a, unwanted)
	kit.Must(a.Put(t.Context(), Entry{Tokens: entryOf(parent).Tokens}))
	kit.Must(a.Collect(t.Context(), CollectOptions{Drop: func(*chain.Token) (bool, error) {
		put(b, unwanted) // which writes nothing new
		kit.Must(b.Put(t.Context(), Entry{Tokens: entryOf(child).Tokens}))
		return true, nil
	}}))
	if held(b, child) != 2 || b.Stats().Roots != 1 {
		t.Errorf("%+v is left", b.Stats())
	}
	expectSound(t, a)
}

const endLockHolders = `SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory' AND classid = 'cacaonode_head'::regclass AND granted`

func TestAReplicaThatHasLostItsLockCommitsNothing(t *testing.T) {
	a, b, address := twoReplicas(t)
	root := wallet.Give(app, "a/b x:")
	put(a, root)
	_, collectErr := a.Collect(t.Context(), CollectOptions{Drop: func(*chain.Token) (bool, error) {
		kit.SQL(address, endLockHolders)
		return true, nil
	}})
	writeErr := a.write(t.Context(), func(w *writer) error {
		w.deleteTip(root.CID)
		kit.SQL(address, endLockHolders)
		return nil
	})
	if page := kit.Must(b.List(t.Context(), Query{})); !errors.Is(collectErr, ErrUnavailable) || !errors.Is(writeErr, ErrUnavailable) || !page.Tokens[0].Root {
		t.Errorf("got %v and %v, and %+v is left", collectErr, writeErr, page)
	}
	put(a, wallet.Give(app, "a/b y:"))
	expectSound(t, a)
}

func TestASlowWriterIsWaitedForAndNotEvicted(t *testing.T) {
	a, b, _ := twoReplicas(t)
	var other sync.WaitGroup
	tamper(a, func(w *writer) {
		other.Go(func() { put(b, wallet.Give(app, "a/b x:")) })
		impatient, cancel := context.WithTimeout(t.Context(), 4*time.Second)
		defer cancel()
		if err := b.Remove(impatient, cid.Undef); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a write that could not wait gave %v", err)
		}
		w.putEntry(entryOf(wallet.Give(app, "a/b y:")))
	})
	if other.Wait(); b.Stats().Roots != 2 {
		t.Errorf("got %+v", b.Stats())
	}
}

func TestANonceIsSpentOnceAmongReplicasEvenOnceForgotten(t *testing.T) {
	a, b, _ := twoReplicas(t)
	table, start := NonceTable{Name: "test", Lifetime: time.Minute, Capacity: 5}, time.Now().Add(-40*time.Second)
	var accepted atomic.Int64
	spendAll := func() {
		var spenders sync.WaitGroup
		for i := range 200 {
			spenders.Go(func() {
				if err := []*Store{a, b}[i/100].SpendNonce(t.Context(), table, fmt.Sprint(i%20), start.Add(time.Duration(i%20)*time.Second)); err == nil {
					accepted.Add(1)
				} else if !errors.Is(err, ErrNonceSpent) && !errors.Is(err, ErrNonceTooOld) {
					t.Error(err)
				}
			})
		}
		spenders.Wait()
	}
	spendAll()
	kit.Must(0, a.replica.db.PruneNonces())
	forgotten := b.SpendNonce(t.Context(), table, "0", start)
	if spendAll(); accepted.Load() != 20 || !errors.Is(forgotten, ErrNonceTooOld) || b.SpendNonce(t.Context(), table, "fresh", time.Now()) != nil {
		t.Errorf("%d were accepted, and a forgotten one gave %v", accepted.Load(), forgotten)
	}
	if string(kit.Must(a.NonceSecret(t.Context()))) != string(kit.Must(b.NonceSecret(t.Context()))) {
		t.Error("the replicas have different secrets")
	}
}

func TestASharedTransactionReadsItsOwnWrites(t *testing.T) {
	s := openShared(t, kit.SharedDatabase(t))
	tamper(s, func(w *writer) { w.put("/z/kept", []byte("1")); w.put("/z/gone", []byte("2")) })
	tamper(s, func(w *writer) {
		w.delete("/z/gone")
		w.put("/z/new", []byte("34"))
		entries := kit.Must(kit.Must(w.txn.Query(w.ctx, query.Query{Prefix: "/z", Orders: []query.Order{query.OrderByKey{}}})).Rest())
		_, err := w.txn.Get(w.ctx, ds.NewKey("/z/gone"))
		if len(entries) != 2 || string(entries[0].Value) != "1" || kit.Must(w.txn.GetSize(w.ctx, ds.NewKey("/z/new"))) != 2 || !errors.Is(err, ds.ErrNotFound) {
			t.Errorf("got %v and %v", entries, err)
		}
	})
}

func TestCallersShareOnlyARoundTripThatBeginsAfterThem(t *testing.T) {
	var clock, trips atomic.Int64
	batcher := postgres.NewBatcher(func(asked []int64) ([]int64, error) {
		began := clock.Add(1)
		trips.Add(1)
		time.Sleep(time.Millisecond)
		for i := range asked {
			asked[i] = began
		}
		return asked, nil
	})
	var callers sync.WaitGroup
	for range 64 {
		callers.Go(func() {
			for range 20 {
				if asked := clock.Add(1); kit.Must(batcher.Do(t.Context(), asked))[0] < asked {
					t.Error("an answer is older than its question")
				}
			}
		})
	}
	if callers.Wait(); trips.Load() > 64*20/2 {
		t.Errorf("it took %d round trips", trips.Load())
	}
}
