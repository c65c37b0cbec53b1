package peers

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// The advisory locks of store/internal/postgres.
const writingLock, collectingLock = 1, 3

// freezeWith stops the replica at a moment when it has a lock, and has made some commits. No other may be writing.
func (r *replica) freezeWith(url string, lock, commits int, work func()) (awaitWork func()) {
	query := fmt.Sprintf(`SELECT count(*) FROM pg_locks, cacaonode_head WHERE locktype = 'advisory' AND granted
		AND classid = 'cacaonode_head'::regclass AND objid = %d AND commits >= %d`, lock, commits+int(selectNumber(url, "SELECT commits FROM cacaonode_head")))
	r.t.Cleanup(func() { _ = syscall.Kill(r.PID, syscall.SIGCONT) }) // it may have ended
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	for {
		select {
		case <-done:
			r.t.Fatal("the work ended before it could be interrupted")
		case <-time.After(15 * time.Millisecond):
		}
		kit.Must(0, syscall.Kill(r.PID, syscall.SIGSTOP))
		if selectNumber(url, query) > 0 {
			return func() { <-done }
		}
		kit.Must(0, syscall.Kill(r.PID, syscall.SIGCONT))
	}
}

// interrupt has the other replicas write and collect while the first is frozen or dead, and then brings that back.
func interrupt(t *testing.T, fleet []*replica, isKilled bool, awaitWork func(), meanwhile []*kit.Token) {
	if isKilled {
		fleet[0].Stop(os.Kill)
	}
	tip, revocation := guardedChain("meanwhile")
	started := time.Now()
	fleet[1].mustStore(append(slices.Clone(meanwhile), tip)...)
	t.Log("the next import took", time.Since(started))
	fleet[2].mustStore(revocation)
	if isKilled {
		fleet[0] = fleet[0].startReplica()
	}
	if _, err := fleet[2].collect(); err != nil {
		t.Error(err)
	}
	kit.Must(0, syscall.Kill(fleet[0].PID, syscall.SIGCONT))
	awaitWork()
	fleet[0].awaitReady()
	expectEverywhere(t, fleet, tip, "revoked")
	fleet[0].mustStore(kit.Line("afterwards", 2))
	fleet[0].expectHeld("valid", meanwhile...)
	fleet[1].expectSound()
}

func killedAndFrozen(t *testing.T, test func(t *testing.T, url string, isKilled bool)) {
	for name, isKilled := range map[string]bool{"killed": true, "frozen": false} {
		t.Run(name, func(t *testing.T) { test(t, kit.SharedDatabase(t), isKilled) })
	}
}

func TestReplicasOutliveOneThatStopsInAnImport(t *testing.T) {
	killedAndFrozen(t, func(t *testing.T, url string, isKilled bool) {
		fleet, tips := startReplicas(t, url), chains("large", 2500)
		var stored []*kit.Token
		victim := fleet[0]
		awaitWork := victim.freezeWith(url, writingLock, 2, func() { stored, _ = victim.store(tips...) })
		interrupt(t, fleet, isKilled, awaitWork, tips[len(tips)-20:])
		t.Log(len(stored), "chains were acknowledged")
		fleet[2].expectHeld("valid", stored...)
	})
}

func TestReplicasOutliveOneThatStopsInACollection(t *testing.T) {
	for stage, at := range map[string]struct{ lock, commits int }{"marking": {collectingLock, 0}, "sweeping": {writingLock, 1}} {
		t.Run(stage, func(t *testing.T) {
			killedAndFrozen(t, func(t *testing.T, url string, isKilled bool) {
				fleet, tips := startReplicas(t, url), chains("swept", 800)
				victim, garbage, kept := fleet[0], tips[:700], tips[700:]
				victim.mustStore(tips...)
				kit.Must(0, victim.remove(garbage...))
				heirs := make([]*kit.Token, 200)
				for i := range heirs {
					heirs[i] = heirOf("swept", i, garbage[i])
				}
				awaitWork := victim.freezeWith(url, at.lock, at.commits, func() { _, _ = victim.collect() })
				interrupt(t, fleet, isKilled, awaitWork, heirs)
				fleet[2].expectHeld("valid", kept...)
			})
		})
	}
}

// storm is a mixed load on a fleet whose members come and go, with a record of what was acknowledged.
type storm struct {
	t        *testing.T
	balancer [3]atomic.Pointer[replica]
	rounds   atomic.Int64
	outcomes sync.Map // what each tip must be from now on
}

func (s *storm) replica(i int) *replica { return s.balancer[i%len(s.balancer)].Load() }

// expect lets a replica fail to answer, but not answer wrongly.
func (s *storm) expect(r *replica, tip *kit.Token, want string) {
	if got := r.byCID(tip); got != want && got != "503" && got != "0" {
		s.t.Errorf("%s is %s, not %s", tip, got, want)
	}
}

// round gives up at a write that fails, since that may or may not have been applied.
func (s *storm) round(series string, i int) {
	name := fmt.Sprint(series, i)
	tip, want := kit.Line(name, 4), "valid"
	if _, err := s.replica(i).store(tip); err != nil {
		return
	}
	s.expect(s.replica(i+1), tip, want)
	var err error
	switch i % 4 {
	case 0:
		_, err = s.replica(i + 2).store(kit.Wallet(name).Revoke(tip.Links[0]))
		want = "revoked"
	case 1:
		if err = s.replica(i + 2).remove(tip); err == nil {
			tip = heirOf(series, i, tip)
			_, err = s.replica(i).store(tip)
		}
	}
	if err == nil {
		s.expect(s.replica(i+1), tip, want)
		s.outcomes.Store(tip, want)
		s.rounds.Add(1)
	}
}

func (s *storm) awaitProgress() {
	goal := s.rounds.Load() + 60
	await(s.t, "more writes are acknowledged", func() bool { return s.rounds.Load() >= goal })
}

func TestReplicasLoseNothingThroughKillsAndRestarts(t *testing.T) {
	db := startDatabase(t)
	fleet, s := startReplicas(t, db.url()), &storm{t: t}
	for i, r := range fleet {
		s.balancer[i].Store(r)
	}
	ctx, calm := context.WithCancel(t.Context())
	var load sync.WaitGroup
	defer load.Wait()
	defer calm()
	repeat := func(pause time.Duration, work func(i int)) {
		load.Go(func() {
			for i := 0; ctx.Err() == nil; i++ {
				work(i)
				time.Sleep(pause)
			}
		})
	}
	for worker := range 4 {
		repeat(10*time.Millisecond, func(i int) { s.round(fmt.Sprint("storm", worker, "-"), i) })
	}
	var collections atomic.Int64
	repeat(100*time.Millisecond, func(i int) {
		if _, err := s.replica(i).collect(); err == nil {
			collections.Add(1)
		}
	})
	for i, mode := range []string{"fast", "immediate", "immediate"} {
		s.awaitProgress()
		s.balancer[i].Store(s.replica(i + 1))
		fleet[i].Stop(os.Kill)
		fleet[i] = fleet[i].startReplica()
		s.balancer[i].Store(fleet[i])
		s.awaitProgress()
		db.stop(mode)
		db.start()
	}
	s.awaitProgress()
	calm()
	load.Wait()
	if t.Logf("%d rounds and %d collections", s.rounds.Load(), collections.Load()); collections.Load() == 0 {
		t.Error("no collection ran to its end")
	}
	kit.Must(fleet[0].collect())
	for _, r := range append(fleet, siteOn(t, db.url()).startReplica()) {
		for tip, want := range s.outcomes.Range {
			r.expectHeld(want.(string), tip.(*kit.Token))
		}
	}
	fleet[1].expectSound()
}
