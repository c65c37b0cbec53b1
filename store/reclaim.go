package store

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// reclaimOptions is what an engine needs of the store to give space back.
type reclaimOptions struct {
	// It is worth the work only if both the dead bytes and their share of the logs reach these.
	minDeadBytes, minDeadOneIn int64
	audit                      func() error
	// withWritesHeld runs a step while writes are held.
	withWritesHeld func(step func() error) error
	// replace, within such a step, lets swap put another database in place. That calls forget first.
	replace func(swap func(forget func() error) error) error
}

// reclaim needs the upkeep lock.
func (s *Store) reclaim(ctx context.Context, minDeadBytes, minDeadOneIn int64) error {
	if s.files == nil { // the server's own vacuum does that
		return nil
	}
	err := s.files.reclaim(ctx, reclaimOptions{minDeadBytes, minDeadOneIn, s.audit, s.withWritesHeld, func(swap func(func() error) error) error {
		err := swap(s.witness.removeSeal)
		if err == nil {
			err = s.witness.recordCommit(nil, s.files, s.totals.Load())
		}
		if err != nil {
			return s.stopWrites(fmt.Errorf("replacing the database failed, so the store must be opened again: %w", err))
		}
		return nil
	}})
	if err != nil {
		return err
	}
	return s.withWritesHeld(func() error {
		const spareRecords = 4096 // left by cached revocations that were evicted
		if s.witness.records < 2*s.effects.count()+spareRecords {
			return nil
		}
		return s.witness.rewriteJournal(s.effects.keys())
	})
}

// withWritesHeld is for the repo's own files, and so holds no other replica's writes.
func (s *Store) withWritesHeld(step func() error) error {
	_ = s.writing.lock(context.Background()) // it fails only when its context ends
	defer s.writing.unlock()
	if err := s.Err(); err != nil {
		return err
	}
	return step()
}

// reclaimPeriodically keeps a cache that turns over from filling the disk. Its thresholds are higher than
// Collect's, since nobody chose when it runs.
func (s *Store) reclaimPeriodically() {
	const interval, minDeadBytes, minDeadOneIn = 5 * time.Minute, 64 << 20, 2
	ctx, cancel := context.WithCancel(context.Background())
	var task sync.WaitGroup
	s.stopReclaiming = func() {
		cancel()
		task.Wait()
	}
	task.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for measured := s.Epoch(); ; {
			select {
			case <-ticker.C:
			case <-ctx.Done():
				return
			}
			if epoch := s.Epoch(); epoch != measured && s.upkeep.TryLock() {
				if s.reclaim(ctx, minDeadBytes, minDeadOneIn) == nil { // else it is tried again, and Collect names the cause
					measured = epoch
				}
				s.upkeep.Unlock()
			}
		}
	})
}
