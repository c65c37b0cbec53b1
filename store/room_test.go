package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ipfs/go-cid"
	ds "github.com/ipfs/go-datastore"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

const smallLog = 4 << 20

// openWithSmallLogs returns a store whose logs end after 4 MiB.
func openWithSmallLogs(t *testing.T, repo string) (*Store, *badgerEngine) {
	s := openIn(t, repo)
	b := s.db.(*badgerEngine)
	kit.Must(0, b.close())
	b.logSize = smallLog
	kit.Must(0, b.open())
	return s, b
}

// leaveFree gives the database a disk on which so much is free now. Whatever outgrows that fails the test.
func leaveFree(t *testing.T, b *badgerEngine, free int64) {
	size := b.diskUsage() + free
	b.freeSpace = func(string) (int64, bool) {
		left := size - b.diskUsage()
		if left < 0 {
			t.Errorf("the disk is overfull by %d bytes", -left)
		}
		return left, true
	}
}

// fatToken has about 200 kB.
func fatToken(i int) *kit.Token {
	return app.Give(job, fmt.Sprintf(`a/b x:%d {"a":"%s"}`, i, strings.Repeat("a", 200_000)))
}

// putFat stores fat tokens, and then removes all but those that keep picks.
func putFat(s *Store, a *acknowledged, count int, keep func(i int) bool) {
	for i := range count {
		tip := fatToken(i)
		if keep(i) {
			a.put(s, tip)
			continue
		}
		put(s, tip)
		kit.Must(0, s.Remove(context.Background(), tip.CID))
	}
}

func (a *acknowledged) expectWhole(t *testing.T, repo string) {
	t.Helper()
	s := kit.Must(Open(repo))
	a.expectRevoked(t, s)
	expectSound(t, s)
	if gone := a.gone(t, s); len(gone) > 0 {
		t.Errorf("%d tokens are gone", len(gone))
	}
	if s.Mended() != nil {
		t.Errorf("opening says %v", s.Mended())
	}
	kit.Must(0, s.Close())
}

func TestCollectingOnATightDiskFreesLogs(t *testing.T) {
	for name, c := range map[string]struct {
		count      int
		keep       func(int) bool
		free, gain int64
	}{
		"a dead log among many live ones": {110, func(i int) bool { return i >= 21 }, 1 << 20, 3 << 20},
		"each log pays for the next":      {48, func(i int) bool { return i%4 == 0 }, 2 << 20, 6 << 20},
		"the only log":                    {12, func(i int) bool { return i < 2 }, 3 << 19, 3 << 19},
	} {
		t.Run(name, func(t *testing.T) {
			repo, a := t.TempDir(), &acknowledged{}
			s, b := openWithSmallLogs(t, repo)
			a.put(s, app.Revoke(app.Give(job, "nonce=before")))
			putFat(s, a, c.count, c.keep)
			leaveFree(t, b, c.free)
			before := b.diskUsage()

			collected := kit.Must(s.Collect(t.Context(), CollectOptions{}))
			if gain := before - b.diskUsage(); gain < c.gain || collected.RoomLacking > 0 {
				t.Errorf("%d bytes came back: %+v", gain, collected)
			}
			a.expectWhole(t, copyOf(t, repo))
			a.put(s, app.Revoke(app.Give(job, "nonce=after")))
			kit.Must(0, s.Close())
			a.expectWhole(t, repo)
		})
	}
}

func TestCollectingSaysHowMuchRoomItLacks(t *testing.T) {
	repo, a := t.TempDir(), &acknowledged{}
	s, b := openWithSmallLogs(t, repo)
	putFat(s, a, 14, func(i int) bool { return i%2 == 0 })
	const free = 1 << 20
	leaveFree(t, b, free)
	lacking := kit.Must(s.Collect(t.Context(), CollectOptions{})).RoomLacking
	if lacking == 0 {
		t.Fatal("no room is said to be lacking")
	}
	a.put(s, app.Revoke(app.Give(job, "")))
	a.expectWhole(t, copyOf(t, repo))

	before := b.diskUsage()
	leaveFree(t, b, free+lacking)
	if again := kit.Must(s.Collect(t.Context(), CollectOptions{})); again.RoomLacking > 0 || b.diskUsage() >= before {
		t.Errorf("with that room, %d bytes came back: %+v", before-b.diskUsage(), again)
	}
}

func TestCollectingFreesADeadLogToMakeRoomForDeleting(t *testing.T) {
	repo, a := t.TempDir(), &acknowledged{}
	s, b := openWithSmallLogs(t, repo)
	putFat(s, a, 30, func(i int) bool { return i > 20 })
	_, release, err := b.snapshot() // as of a backup, which keeps the space from coming back
	kit.Must(0, err)
	kit.Must(s.Collect(t.Context(), CollectOptions{}))
	release()
	garbage := entryWithResources(4000, 100)
	garbage.Root = cid.Undef
	kit.Must(s.Put(t.Context(), garbage))
	kit.Must(0, errors.Join(b.close(), b.open()))
	leaveFree(t, b, 1<<20)
	if collected, err := s.Collect(t.Context(), CollectOptions{}); err != nil || collected.Blocks != 1 {
		t.Errorf("got %+v, %v", collected, err)
	}
	a.expectWhole(t, copyOf(t, repo))
}

// Earlier releases ran Badger's own clean-up, which moves a value without changing its key's pointer.
func TestFreeingALogKeepsWhatBadgerMovedIntoIt(t *testing.T) {
	repo, a := t.TempDir(), &acknowledged{}
	s, b := openWithSmallLogs(t, repo)
	putFat(s, a, 36, func(i int) bool { return i%8 == 0 })
	_, release, err := b.snapshot()
	kit.Must(0, err)
	kit.Must(s.Collect(t.Context(), CollectOptions{}))
	release()
	for i := range 6 { // short runs, which end in a compaction
		a.put(s, kit.Line(fmt.Sprint("run", i), 1))
		kit.Must(0, errors.Join(b.close(), b.open()))
	}
	for tries := 0; b.store.DB.RunValueLogGC(0.01) != nil; tries++ { // it samples at random
		if tries == 100 {
			t.Fatal("Badger cleans up no log")
		}
	}
	kit.Must(0, errors.Join(b.close(), b.open()))
	leaveFree(t, b, 2<<20)
	kit.Must(s.Collect(t.Context(), CollectOptions{}))
	if logs := kit.Must(badgerdir.Logs(b.folder)); logs[0] < 2 {
		t.Errorf("the logs are %v", logs)
	}
	a.expectWhole(t, copyOf(t, repo))
}

func TestFreeingLogsBesideWritesAndReads(t *testing.T) {
	repo, a, kept := t.TempDir(), &acknowledged{}, fatToken(0)
	s, b := openWithSmallLogs(t, repo)
	putFat(s, a, 40, func(i int) bool { return i%4 == 0 })
	leaveFree(t, b, 3<<20)
	collecting, done := context.WithCancel(t.Context())
	var others sync.WaitGroup
	others.Go(func() {
		for i := 0; collecting.Err() == nil && i < 100; i++ {
			a.put(s, app.Revoke(app.Give(job, fmt.Sprint("nonce=", i))))
		}
	})
	others.Go(func() {
		for collecting.Err() == nil {
			if _, err := s.Get(t.Context(), kept.CID); err != nil {
				t.Error(err)
				return
			}
		}
	})
	_, err := s.Collect(t.Context(), CollectOptions{})
	done()
	others.Wait()
	if logs := kit.Must(badgerdir.Logs(b.folder)); err != nil || logs[0] == 0 {
		t.Errorf("the logs are %v: %v", logs, err)
	}
	a.expectWhole(t, copyOf(t, repo))
}

// copyingEngine copies the repo before each transaction, as a crash would leave it.
type copyingEngine struct {
	engine
	copyRepo func()
}

func (c copyingEngine) NewTransaction(ctx context.Context, readOnly bool) (ds.Txn, error) {
	c.copyRepo()
	return c.engine.NewTransaction(ctx, readOnly)
}

func TestAFailureOrACrashAtEachWriteOfFreeingALog(t *testing.T) {
	for commit, finished := 1, false; !finished; commit++ {
		repo, a := t.TempDir(), &acknowledged{}
		s, b := openWithSmallLogs(t, repo)
		a.put(s, app.Revoke(app.Give(job, "")))
		putFat(s, a, 26, func(i int) bool { return i%4 == 0 })
		leaveFree(t, b, 2<<20)
		s.db = &failingEngine{engine: b, countdown: commit}
		if commit == 1 {
			s.db = copyingEngine{b, func() { a.expectWhole(t, copyOf(t, repo)) }}
		}
		_, err := s.Collect(t.Context(), CollectOptions{})
		finished = err == nil && commit > 1
		if finished && commit < 4 {
			t.Fatalf("there were only %d commits", commit-1)
		}
		if err != nil && !errors.Is(s.Err(), errInjected) {
			t.Errorf("commit %d: the store takes writes after %v", commit, err)
		}
		kit.Must(0, s.Close())
		a.expectWhole(t, repo)
	}
}

func TestALogWithABadRecordIsNotFreed(t *testing.T) {
	s, b := openWithSmallLogs(t, t.TempDir())
	putFat(s, &acknowledged{}, 48, func(i int) bool { return i > 42 })
	log := filepath.Join(b.folder, badgerdir.LogName(0))
	data := kit.Must(os.ReadFile(log))
	data[strings.Index(string(data), totalsKey)+30] ^= 1
	kit.Must(0, os.WriteFile(log, data, 0o600))
	leaveFree(t, b, 1<<20)
	if _, err := s.Collect(t.Context(), CollectOptions{}); err == nil || !strings.Contains(err.Error(), "000000.vlog") {
		t.Errorf("got %v", err)
	}
	if logs := kit.Must(badgerdir.Logs(b.folder)); logs[0] != 0 || slices.Contains(logs, 1) {
		t.Errorf("the logs are %v", logs)
	}
}

func TestARevocationIsTheLastWriteToBeRefused(t *testing.T) {
	s, b := openWithSmallLogs(t, t.TempDir())
	removable := kit.Line("removable", 1)
	put(s, removable)
	leaveFree(t, b, 2<<20)
	fill := func(entry func(i int) Entry) (count int) {
		for ; ; count++ {
			if _, err := s.Put(t.Context(), entry(count)); errors.Is(err, ErrDiskFull) {
				return count
			} else if err != nil {
				t.Fatal(err)
			}
		}
	}
	revocation := func(name string, i int) Entry {
		return entryOf(app.Revoke(app.Give(job, fmt.Sprint("nonce=", name, i))))
	}
	fill(func(i int) Entry { return entryOf(fatToken(i)) })
	fill(func(i int) Entry { return entryOf(kit.Line(fmt.Sprint("small", i), 3)) })
	if err := s.Remove(t.Context(), removable.CID); err != nil {
		t.Errorf("imports left no room to remove a tip: %v", err)
	}
	fill(func(i int) Entry {
		entry := revocation("stranger", i)
		return Entry{Tokens: entry.Tokens, Revocations: entry.Revocations, Cached: true, FromStranger: true}
	})

	beside := revocation("beside", 0)
	if _, err := s.Put(t.Context(), entryOf(fatToken(99)), beside); !errors.Is(err, ErrDiskFull) {
		t.Errorf("a chain beside a revocation got %v", err)
	}
	if !kit.Must(s.RevokedBy(t.Context(), beside.Revocations[0].Key)).Defined() {
		t.Error("a revocation was refused with the chain that came beside it")
	}
	if _, err := s.Put(t.Context(), entryOf(fatToken(0)), revocation("beside", 1)); err != nil {
		t.Errorf("a revocation beside a stored chain got %v", err)
	}
	if err := s.PutPending(t.Context(), Pending{Revocation: chain.Revocation{By: removable.CID}}); err != nil {
		t.Errorf("a pending revocation got %v", err)
	}
	if count := fill(func(i int) Entry { return revocation("own", i) }); count < 50 || s.Err() != nil {
		t.Errorf("only %d revocations fitted: %v", count, s.Err())
	}
}

func TestWhatWasWrittenLongAgoNeedsNoRoom(t *testing.T) {
	s, b := openWithSmallLogs(t, t.TempDir())
	putFat(s, &acknowledged{}, 30, func(int) bool { return true })
	leaveFree(t, b, 1<<20)
	if _, err := s.Put(t.Context(), entryOf(kit.Line("small", 2))); err != nil {
		t.Error(err)
	}
}

func TestRoomIsKeptToFlushWhatWasReplayed(t *testing.T) {
	repo := t.TempDir()
	put(openIn(t, repo), wide())
	s := kit.Must(Open(copyOf(t, repo)))
	b := s.db.(*badgerEngine)
	kept := b.unflushed.Load()
	kit.Must(0, s.Close())
	if _, flushed := measureTables(b.folder); kept < flushed {
		t.Errorf("%d bytes were kept, and %d flushed", kept, flushed)
	}
}

func TestShortRunsMergeNoTablesWithoutRoom(t *testing.T) {
	s, b := openWithSmallLogs(t, t.TempDir())
	b.freeSpace = func(string) (int64, bool) { return 100 << 10, true }
	const runs = 9 // more than Badger lets pile up
	for i := range runs {
		kit.Must(0, b.close())
		kit.Must(0, b.open())
		put(s, app.Revoke(app.Give(job, fmt.Sprint("nonce=", i))))
	}
	kit.Must(0, b.close())
	if tables, _ := measureTables(b.folder); tables != runs {
		t.Errorf("there are %d tables", tables)
	}
	b.freeSpace = freeSpace
	kit.Must(0, b.open())
	put(s, app.Revoke(app.Give(job, "nonce=with-room")))
	kit.Must(0, b.close())
	if tables, _ := measureTables(b.folder); tables > 2 {
		t.Errorf("with room again, there are %d tables", tables)
	}
}
